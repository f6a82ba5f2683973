"""The ablation edits the model's source, so a change to the model must keep its edits valid."""

from benchmarks.ablation.parts import PARTS, constants
from benchmarks.ablation.variants import MODEL


def test_every_variant_changes_one_place_in_the_source_and_compiles(tmp_path):
    variants = PARTS | constants()
    assert "episodes._MISFIT = 0.02" in variants
    for name, (edit, _) in variants.items():
        source, copy = (folder / f"{edit.module}.py" for folder in (MODEL, tmp_path))
        copy.parent.mkdir(exist_ok=True)
        copy.write_text(source.read_text())
        edit.apply(tmp_path)
        assert copy.read_text() != source.read_text(), name
        compile(copy.read_text(), name, "exec")
