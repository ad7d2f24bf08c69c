"""Tables, from their text to arrays on a grid."""
