"""Maps of places: a `Choropleth` of any result, and the page or the animation that shows it."""
