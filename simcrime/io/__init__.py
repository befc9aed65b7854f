"""Reading and writing: tables, surveys, boundaries, study files and saved runs."""
