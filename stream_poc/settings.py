"""Settings of the detection, shared by the stream and the file commands.

A group of settings is a Struct with a docstring under each field. `ops/commands/options.py` makes
the flags, their help, the variables and the file keys from it.
"""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

ModelName = Literal[
    "noisy-or", "breachradar", "ratio", "ratio-prior", "vertex-cover", "fabp", "common-point"
]
BlameableVisits = Literal["before-fraud", "all"]

STREAM_MODELS = ("noisy-or", "breachradar")
SECRET = Meta(extra={"secret": True})  # A setting with this mark gets no flag, and is never shown.


class ProductCosts(Struct, frozen=True, forbid_unknown_fields=True):
    """The fraud loss and reissue cost for one card product; None means the default."""

    fraud_loss: Annotated[float, Meta(gt=0)] | None = None
    reissue_cost: Annotated[float, Meta(ge=0)] | None = None


class DetectionSettings(Struct, frozen=True, kw_only=True):
    """Which model looks for compromises, and the costs that decide whether to reissue a card."""

    model: ModelName = "noisy-or"
    """The model that scores locations."""
    visits: BlameableVisits = "before-fraud"
    """Which of its visits a fraud card can blame."""
    theta_threshold: Annotated[float, Meta(gt=0, lt=1)] = 0.10
    """breachradar alerts above this theft rate."""
    reissue_cost: Annotated[float, Meta(ge=0)] = 10.0
    """What reissuing one card costs."""
    fraud_loss: Annotated[float, Meta(gt=0)] = 500.0
    """What fraud on one card costs."""
    delivery_days: Annotated[float, Meta(ge=0, le=90)] = 7.0
    """Days from an order until the old number stops."""
    products: dict[str, ProductCosts] = {}
    """The fraud_loss and reissue_cost of each product in the portfolio."""
    confirm_above_cards: Annotated[int, Meta(ge=0)] | None = None
    """An alert that would reissue more cards waits for a confirmation. If unset, 1,000 or a tenth
    of the cards in use, whichever is more.
    """

    def __hash__(self) -> int:
        return hash(msgspec.json.encode(self, order="sorted"))  # A dict has no hash of its own.

    @property
    def idle_setting_warning(self) -> str | None:
        """A warning if `theta_threshold` is set for a model that ignores it, or else None."""
        is_set = self.theta_threshold != DetectionSettings().theta_threshold
        if is_set and self.model in ("noisy-or", "common-point"):
            return (
                f"theta_threshold has no effect under {self.model}. "
                "Leave it out, or choose --model breachradar."
            )
        return None

    @property
    def reads_stored_cards(self) -> bool:
        """Whether the model uses payments made with card details that a merchant has on file.

        Only noisy-or can model the theft of a merchant's card database.
        """
        return self.model == "noisy-or"

    @property
    def break_even_risk(self) -> float:
        """The least risk at which any product's reissue pays, or -1 if all exposed cards go."""
        costs = (
            (self.reissue_cost if each.reissue_cost is None else each.reissue_cost)
            / (each.fraud_loss or self.fraud_loss)
            for each in (ProductCosts(), *self.products.values())
        )
        return min(costs) if self.model == "noisy-or" else -1.0
