"""Price files: OMIE's, ENTSO-E's and plain tables."""

from feederbook_formats.prices.reading import read_prices
from feederbook_formats.prices.series import PriceHints, PriceSeries

__all__ = ["PriceHints", "PriceSeries", "read_prices"]
