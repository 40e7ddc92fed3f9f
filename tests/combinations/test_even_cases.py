"""Half of the covering set. Each half is a file, so that two workers can share them."""

import pytest

from tests.combinations.checks import assert_works, half_of_the_cases


@pytest.mark.slow
@pytest.mark.parametrize("case", half_of_the_cases(0))
def test_features_work_together(case, tmp_path):
    assert_works(case, tmp_path)
