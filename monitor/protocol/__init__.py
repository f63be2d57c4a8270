"""The frozen, validated plan of a trial, and the vocabulary that every other floor shares."""
