"""The units of the PXA271 around its XScale core."""
