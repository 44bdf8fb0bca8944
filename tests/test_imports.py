"""import-linter holds the folders in layers. This holds the modules within one."""

import graphlib

import grimp


def test_no_module_imports_itself_through_others():
    """grimp counts imports inside functions and under TYPE_CHECKING too."""
    graph = grimp.build_graph("fxhekm", "fxhekm_codegen", "fxhekm_hil", "fxhekm_cli", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert set(graphlib.TopologicalSorter(imports).static_order()) == graph.modules
