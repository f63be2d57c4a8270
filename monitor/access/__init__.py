"""Who is acting on which trial, what they may do, and who may read the files that they write."""
