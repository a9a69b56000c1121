"""Time scales, ephemerides, Mercury's rotation and gravity field, ground stations."""
