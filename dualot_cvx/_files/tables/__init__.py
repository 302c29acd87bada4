"""Tables as people save them: from text or cells to named columns of numbers."""
