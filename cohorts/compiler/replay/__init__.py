"""An IPM's year, recorded once in numpy and repeated in compiled code."""
