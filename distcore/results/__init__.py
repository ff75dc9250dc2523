"""Tables, charts, sentences and the map, shared by all studies."""
