"""Pictures, animations and charts of a run's frames, wherever the frames come from."""

TUMOUR_COLOUR, NUTRIENT_COLOUR = "#d1495b", "#00798c"
ORGAN_COLOUR = "#b0c4de"
TREATMENT_COLOUR = "#7a68b3"


def rgb(colour: str) -> list[float]:
    """One of those as ParaView takes it."""
    return [round(channel / 255, 3) for channel in bytes.fromhex(colour[1:])]
