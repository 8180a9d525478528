import copy
import pickle

import pytest

from feederbook_contracts import FeederbookError


def test_a_slot_and_a_deployment_pickle_without_their_node(stage):
    originals = stage.market.slot(stage.next_slot()), stage.market.deployment
    slot, deployment = pickle.loads(pickle.dumps(originals))
    assert (slot, deployment) == originals
    with pytest.raises(FeederbookError, match="Read it from its market"):
        _ = deployment.first_block
    assert copy.deepcopy(originals[1]).first_block == originals[1].first_block > 0
