"""The scheme of Maas, Rumpf, Schönlieb and Simon, as published."""
