"""How a tree grew, node by node, for ``print=True``."""

from typing import Any

from longcart_py.results.tree_result import TreeResult
from longcart_py.survival.fitted import splits_on_censoring
from longcart_py.survival.model import CENSORING
from longcart_py.tree import rules


def tell(result: TreeResult[Any]) -> None:
    """Print each node's fit, tests and decision, then the tree."""
    tree = result.tree
    for node in tree.nodes:
        print(f"Node {node.id} ({rules.rule(tree, node.id)}): {result.describe(node)}")
        estimates = ", ".join(f"{name} = {value:.5g}" for name, value in node.summary.parameters.items())
        print(f"  Fitted: {estimates or 'nothing'}")
        width = max((len(test.variable) for test in node.tests), default=0)
        for test in node.tests:
            statistics = ", ".join(f"{component.statistic:.3f}" for component in test.components)
            print(f"  {test.variable:<{width}}  {rules.p_text(test.pvalue)}  (statistics {statistics})")
        if node.choice:
            where = " in censoring" if node.choice.test.part == CENSORING else ""
            adjusted = rules.p_text(node.choice.pvalue)
            print(f"  Most unstable{where}: {node.choice.test.variable}, adjusted {adjusted}")
        if node.split:
            verb = "Split on censoring" if splits_on_censoring(node) else "Split"
            print(f"  {verb}: {rules.branch_rule(tree, 2 * node.id)}\n")
        else:
            print(f"  Leaf: {node.stop}\n")
    print(result)
