"""The maps inside the terms. Each gives its image and a pullback at a point."""
