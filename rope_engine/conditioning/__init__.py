"""The conditioning stage, which repairs device faults before either method sees a sample.

`stream.py` is the loop over samples. Each kind of fault has a module of its own:

    stamps  wraps -> late (is it another sensor's?) -> clock -> bursts
    values  zeros -> quaternions -> strays -> angles -> levels -> hum -> flicker
    order   late (one stream in time order)
"""

from rope_engine.conditioning.stage import Conditioner, condition

__all__ = ["Conditioner", "condition"]
