"""The studies: a case and options in, an AC-checked result out."""
