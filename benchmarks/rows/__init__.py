"""One module for each row of the table. Its measure() is given an empty folder."""
