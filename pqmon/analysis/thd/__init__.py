"""The five published ways of measuring THD, one stage each."""
