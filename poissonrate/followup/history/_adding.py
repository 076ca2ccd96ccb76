"""From the arguments of `FollowUp`'s methods to checked steps, and the columns of their long tables."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from poissonrate._core.frames import as_frame, as_names, is_dask, select
from poissonrate._core.messages import check_choice, first_few, suggest
from poissonrate.errors import DataError
from poissonrate.followup._sources import snapshot
from poissonrate.followup.history._combined import MOST_EVENTS, CombinedStates
from poissonrate.followup.history._cuts import Cut
from poissonrate.followup.history._measurements import Measurements
from poissonrate.followup.history._recurrent import Events
from poissonrate.followup.history._spells import Spells
from poissonrate.followup.history._states import States
from poissonrate.followup.history._step import Step, check_name, read_period

if TYPE_CHECKING:
    from poissonrate.followup._cohort import Cohort


def cut(cohort: "Cohort", at: str, name: str, scale: str | None) -> "Cohort":
    check_name(name, "name")
    if scale is not None:
        check_name(scale, "scale")
    _check_has(cohort.source.table, {"at": at})
    return _add(cohort, Cut(at, name, scale), "Choose another name.")


def measurements(cohort: "Cohort", table: Any, at: str, lag: Any) -> "Cohort":
    table = _long(cohort, table, {"at": at}, everything=True)
    if not (names := tuple(name for name in table.columns if name not in (cohort.roles.id, at))):
        raise DataError(f"The measurements have no column beside {cohort.roles.id!r} and {at!r}.")
    fixed = [*cohort.roles.columns, *cohort.history.columns, *cohort.scales]
    own = tuple(name for name in names if name in cohort.columns and name not in fixed)
    step = Measurements(at, names, own, read_period(lag, "lag", cohort.kind))
    return _add(cohort, step, "Rename or drop that column of the measurements.", table, own)


def spells(
    cohort: "Cohort", table: Any, start: str, stop: str, name: str, dose: str | None, lag: Any, grace: Any
) -> "Cohort":
    check_name(name, "name")
    table = _long(cohort, table, {"start": start, "stop": stop} | ({} if dose is None else {"dose": dose}))
    periods = read_period(lag, "lag", cohort.kind), read_period(grace, "grace", cohort.kind)
    return _add(cohort, Spells(start, stop, name, dose, *periods), "Choose another name.", table)


def events(cohort: "Cohort", table: Any, at: str, name: str) -> "Cohort":
    check_name(name, "name")
    if name in cohort.causes:
        raise DataError(f"There is a cause {name!r} already. Choose another name.")
    return _add(cohort, Events(at, name), "Choose another name.", _long(cohort, table, {"at": at}))


def states(
    cohort: "Cohort",
    moments: Mapping[Any, str | Sequence[str]],
    initial: Hashable,
    combine: str | None,
    split_final: bool,
) -> "Cohort":
    if cohort.history.states is not None:
        raise DataError("The follow-up has states already. Give them all in one call of states().")
    pairs = moments.items() if isinstance(moments, Mapping) else ()
    entries = tuple((state, at) for state, columns in pairs for at in as_names(columns))
    if not entries and (not isinstance(moments, Mapping) or moments or combine is not None):
        raise DataError(
            'states must map each state to the column of its moments, as in {"ill": "diagnosed"}.'
        )
    if odd := [s for s in (initial, *moments) if isinstance(s, bool) or not isinstance(s, str | int)]:
        raise DataError(f"A state, `initial` too, is named by text or a whole number; got {odd[0]!r:.80}.")
    for state, at in entries:
        _check_has(cohort.source.table, {f"states[{state!r}]": at})
    if split_final not in (True, False):
        raise DataError(f"split_final must be True or False; got {split_final!r:.80}.")
    step = States(initial, entries, split_final)
    if final := [state for state in step.names if state in cohort.source.causes]:
        raise DataError(
            f"{first_few(final)} is a cause that ends follow-up, and so a final state already. Leave it out "
            "of states(), or give the state another name."
        )
    remedy = "Rename it in the data: states() gives the column 'state' and the clock 'sojourn'."
    staged = _add(cohort, step if combine is None else _combined(step, combine), remedy)
    names = Counter([*staged.states, *dict.fromkeys([*staged.final_states, *cohort.source.causes])])
    if twice := [name for name, times in names.items() if times > 1]:
        raise DataError(f"Two states would be named {twice[0]!r}. Give the one that you named another name.")
    return staged


def _combined(step: States, combine: str) -> CombinedStates:
    check_choice(combine, "combine", ("unordered", "ordered"))
    if len(step.names) <= len(step.entries):
        raise DataError(
            "Combined states remember what has happened, so none can be entered again. Give each one column "
            "and leave the initial state out of them; or leave out combine=."
        )
    if len(step.entries) > MOST_EVENTS:
        raise DataError(f"At most {MOST_EVENTS} states can be combined. Make the others columns, with cut().")
    return CombinedStates(step.initial, step.entries, step.split_final, combine == "ordered")


def _add(
    cohort: "Cohort", step: Step[Any], remedy: str, table: Any = None, replaces: Sequence[str] = ()
) -> "Cohort":
    """A clock hides a column of the user's table, as any time scale does."""
    made = [*cohort.scales, *cohort.history.columns]
    taken = [name for name in step.columns if name in (*made, *cohort.columns) and name not in replaces]
    taken += [name for name in step.clocks if name in (*made, *step.columns)]
    if taken:
        raise DataError(f"There is a column or time scale {taken[0]!r} already. {remedy}")
    return cohort.adding(step, table)


def _check_has(table: Any, roles: Mapping[str, Any]) -> None:
    for role, name in roles.items():
        if not isinstance(name, str | int):
            raise DataError(f"{role} must be the name of a column; got {type(name).__name__}.")
        if name not in table.columns:
            raise DataError(f"{role}: there is no column {name!r}. {suggest(name, table.columns)}")


def _long(cohort: "Cohort", table: Any, roles: Mapping[str, str], *, everything: bool = False) -> Any:
    """The table's id and the columns in `roles`, or `everything`; as they are now."""
    if (id := cohort.roles.id) is None:
        raise DataError("A long table is joined by person, so the FollowUp must be made with id=.")
    table = table if is_dask(table) else as_frame(table, "table")
    _check_has(table, {"The table needs the follow-up's id": id, **roles})
    names = list(dict.fromkeys(table.columns if everything else [id, *roles.values()]))
    if is_dask(table):
        return table[names]
    return select(snapshot(table[names]) if everything else table, names, "table")
