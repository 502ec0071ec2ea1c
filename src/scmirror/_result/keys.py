"""The names under which a result lives in an AnnData."""

from dataclasses import dataclass

DEFAULT_KEY, PROGRAMS_KEY = "mds_de", "mds_programs"


@dataclass(frozen=True)
class Keys:
    uns: str

    @property
    def selected(self) -> str:
        return f"{self.uns}_selected"

    @property
    def inclusion_rate(self) -> str:
        return f"{self.uns}_inclusion_rate"

    @property
    def mirror(self) -> str:
        return f"{self.uns}_mirror"

    @property
    def position(self) -> str:
        """Ties a gene to its stored statistics through subsetting, reordering and renaming."""
        return f"{self.uns}_position"

    @property
    def group(self) -> str:
        return f"{self.uns}_group"

    @property
    def pseudotime(self) -> str:
        return f"{self.uns}_pseudotime"

    @property
    def clusters(self) -> str:
        return f"{self.uns}_clusters"

    @property
    def types(self) -> str:
        return f"{self.uns}_types"

    @property
    def states(self) -> str:
        """Written only for scanpy's plots of that level."""
        return f"{self.uns}_states"

    @property
    def activity(self) -> str:
        return f"{self.uns}_activity"

    @property
    def dendrogram(self) -> str:
        return f"{self.uns}_dendrogram"


def colors_key(column: str) -> str:
    return f"{column}_colors"
