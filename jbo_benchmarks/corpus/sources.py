"""The functions and the data sets of the corpus, and which of them are kept for the report.

A function or a data set lies wholly in one part, with all its instances and its near relatives.
"""

import zlib

# Those before the bar are tuned on, and those after it are reported on.
_FUNCTIONS = {
    "smooth": "f1, f5, f8, f9, branin, camel, beale, mccormick, hartmann3, zakharov"
    " | f14, goldstein-price, dixon-price, powell",
    "ill-conditioned": "f2, f10, f12, hilbert | f11, colville, polynomial fit",
    "kinks": "f6, f7, absolute sum, largest coordinate, stairs, capped bowl"
    " | f13, absolute deviations, cliff",
    "basins": "f3, f15, f16, f21, f22, f24, hartmann6, levy, ackley, shekel, styblinski-tang"
    ", langermann, shubert | f17, f18, f20, michalewicz, holder table, eggholder",
}

LABORATORIES = (
    *("alkox", "benzylation", "colors_bob", "colors_n9", "hplc", "photo_pce10", "photo_wf3"),
    *("suzuki", "nanoparticles", "polymer", "perovskite"),
    *("fullerenes", "snar", "printing", "barrel"),
)
_GRIDS = {
    "HPOBench": "car phoneme vehicle australian kc1 segment blood_transfusion credit_g",
    "HPOLib": ("naval_propulsion parkinsons_telemonitoring protein_structure slice_localization"),
    "NASBench201": "cifar10 cifar100 imagenet",
}
_LCBENCH = """
    APSFailure Amazon_employee_access Australian Fashion_MNIST KDDCup09_appetency MiniBooNE
    adult airlines albert bank_marketing blood_transfusion_service_center car christine cnae_9
    connect_4 covertype credit_g dionis fabert helena higgs jannis jasmine
    jungle_chess_2pcs_raw_endgame_complete kc1 kr_vs_kp mfeat_factors nomao numerai28_6 phoneme
    segment shuttle sylvine vehicle volkert
"""
# For each of HPO-B's search spaces, the OpenML tasks that it has.
_HPOB = {
    "4796": "23 3549 3918 9903 9906 9946",
    "5527": "10101 145804 146064 146065 31 9914",
    "5636": "10101 145804 146064 146065 31 9914",
    "5859": "125923 31 37 3902 9977 9983",
    "5889": "3918 9971 3950 49 31 3493",
    "5891": "3492 3891 3899 6566 9889 9980",
    "5906": "3918 9971 3889 9977 9970 3896",
    "5965": "10101 145836 3903 49 9889 9914 9946",
    "5970": "14951 34536 3492 37 49 9952",
    "5971": "10093 34536 3954 43 6566 9970",
    "6766": "10101 145804 145953 146064 31 3903",
    "6767": "145804 146064 146065 31 9914 9967",
    "6794": "10101 145804 146065 3 31 9914",
    "7607": "9967 9946 3903 3913 3896 145976",
    "7609": "125923 145853 145854 145878 34537 3903 9967",
}

GRIDS = {suite: names.split() for suite, names in _GRIDS.items()}
LCBENCH = _LCBENCH.split()
HPOB = {space: tasks.split() for space, tasks in _HPOB.items()}

_REPORTED_DATA = (
    *("fullerenes", "snar", "printing", "barrel", "SuzukiMiyaura"),
    *("vehicle", "segment", "slice_localization", "imagenet"),
)
# These are in several suites, under different names or as tasks of OpenML.
_TUNED_DATA = (
    *("car", "australian", "kc1", "kr_vs_kp", "3", "nomao", "9977", "phoneme", "9952"),
    *("credit_g", "31", "blood_transfusion_service_center", "10101", "145836"),
)
# These are left out of the reported part, as the same data seem to be tuned on as another task.
SEEN_UNDER_ANOTHER_NAME = frozenset(("49", "3493", "covertype"))


def functions(*kinds: str, is_reported: bool) -> list[str]:
    parts = (_FUNCTIONS[kind].split(" | ")[is_reported] for kind in kinds)
    return [name for part in parts for name in part.split(", ")]


def is_reported_data(name: str) -> bool:
    """Of the many data sets of LCBench and HPO-B, a hash picks about a third of those left."""
    if name in _REPORTED_DATA:
        return True
    is_listed = name in LCBENCH or any(name in tasks for tasks in HPOB.values())
    return is_listed and name.lower() not in _TUNED_DATA and zlib.crc32(name.encode()) % 3 == 0
