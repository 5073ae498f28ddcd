"""Tables written as text: their encoding, layout, header and cells."""
