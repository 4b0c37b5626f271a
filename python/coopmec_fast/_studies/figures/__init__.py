"""The paper's five result figures: `catalogue` says what they show, and the rest makes them."""
