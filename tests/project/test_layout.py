"""No module imports itself by way of others, not even for its annotations."""

import grimp
import networkx as nx


def test_there_is_no_import_circle():
    found = grimp.build_graph("stochres", cache_dir=None)
    graph = nx.DiGraph(
        (module, other)
        for module in found.modules - {"stochres"}  # it loads the public names on demand
        for other in found.find_modules_directly_imported_by(module)
    )
    assert len(graph) > 100
    assert [group for group in nx.strongly_connected_components(graph) if len(group) > 1] == []
