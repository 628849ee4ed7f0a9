"""Bayesian optimisation with sampled fictitious play (Mathesen, Pedrielli and Smith).

The interface:
    algorithm         `BOFiP`, with its arguments and their checks
    settings          those arguments with every default worked out

The paper:
    fictitious_play   Algorithms 2, 3 and 4. Start reading here.

jbo's additions, which `paper=True` turns off:
    joint_replies     evaluating all players' replies together at the end of a round
    local_search      cheap local replies, one coordinate at a time
    interleaving      switching between the paper's whole-range replies and local ones
    allocation        how the evaluations are shared between those two kinds

Bookkeeping:
    state             what is carried from one call to the next
    ask_tell          handing out batches, and passing their values to whatever awaits them
    memo              recent evaluations, which need not be repeated
    diagnostics       what a result reports about the game
"""
