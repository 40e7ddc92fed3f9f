"""Free-form metal: which pixels of a `Pixels` element are to be metal."""
