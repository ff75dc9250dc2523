"""Primary feeders between substations, after Morillo et al.: routes, operating scenarios and a DEA ranking."""
