"""NONMEM's data items, and tables of events with columns of their own."""

import io

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from conftest import quiet_fit

import binn_ppl as bp

DOSES = {"value": "DV", "events": {"amount": "AMT", "state": "blood"}}
READINGS = "".join(f"1,{time},.,.,.,{9 - time / 10}\n" for time in (1, 5, 20, 30))


def read(text, **options):
    return bp.read(pd.read_csv(io.StringIO(text), dtype=str), **options)


def rows_of(data):
    return data.events[["time", "kind", "amount", "duration"]].to_numpy().tolist()


def test_addl_repeats_a_dose_up_to_the_last_reading():
    data = read("ID,TIME,AMT,ADDL,II,DV\n1,0,100,9999999999,12,.\n" + READINGS, **DOSES)
    assert rows_of(data) == [[time, "add", 100, 0] for time in (0, 12, 24)]


def test_rate_makes_an_infusion_and_any_case_will_do():
    text = "id,time,amt,rate,ii,dv\n1,0,100,40,.,0\n1,0.5,50,0,.,0\n" + READINGS
    data = read(text, events="amt")
    assert (rows_of(data), len(data)) == ([[0, "add", 100, 2.5], [0.5, "add", 50, 0]], 4)


@pytest.mark.parametrize("options", [{}, DOSES])
def test_rows_with_mdv_or_an_evid_hold_no_reading(options):
    text = "ID,TIME,AMT,EVID,MDV,DV\n1,0,100,4,0,0\n1,2,0,2,0,77\n1,3,0,0,1,88\n" + READINGS
    assert read(text, **options).time.tolist() == [1, 5, 20, 30]


def test_a_strain_may_be_called_like_an_item():
    assert read("time,SS,MDV\n0,1,2\n1,3,4\n2,6,9").series_names == ["SS", "MDV"]


@pytest.mark.parametrize(
    ("items", "values", "named"),
    [
        ("RATE,II", "-1,0", "RATE = -1"),
        ("RATE,II", "-2,0", "RATE = -2"),
        ("SS,II", "2,12", "SS = 2"),
        ("SS,II", "1,0", "II = 0"),
        ("ADDL,II", "3,.", "II = 0"),
        ("ADDL,II", "1.5,12", "ADDL = 1.5"),
        ("EVID,II", "3,0", "EVID = 3"),
        ("EVID,II", "4,0", "EVID = 4"),
        ("EVID,II", "2,0", "EVID = 2"),
        ("MDV,II", "100,0", "MDV = 100"),
    ],
)
def test_a_value_that_is_not_followed_is_refused_by_name(items, values, named):
    with pytest.raises(bp.InputError, match=f"{named} at time 31"):
        read(f"ID,TIME,AMT,{items},DV\n{READINGS}1,31,100,{values},.\n", **DOSES)


def test_a_dose_with_no_time_is_not_lost():
    with pytest.raises(bp.InputError, match="Line 2, 'AMT', holds a dose with no time"):
        read("ID,TIME,AMT,ADDL,II,DV\n1,.,100,.,.,.\n" + READINGS, **DOSES)


def test_doses_into_two_compartments_do_not_become_one():
    with pytest.raises(bp.InputError, match="CMT is both 1 and 2"):
        read("ID,TIME,AMT,CMT,II,DV\n1,0,100,1,.,.\n1,0.5,5,2,.,.\n" + READINGS, **DOSES)


def test_an_events_file_may_have_further_columns(tmp_path):
    plate = pd.DataFrame({"time (h)": [0, 9, 30], "A1": [1, 2, 5], "A2": [1, 3, 4]})
    (path := tmp_path / "events.csv").write_text(
        "id,Time (min),kind,amount,vial,by,ADDL,II\n1,120,multiply,0.5,A2,lab 2,1,360\n"
    )
    data = bp.read(plate, events=path)
    assert rows_of(data) == [[2, "multiply", 0.5, 0], [8, "multiply", 0.5, 0]]
    assert data.events["series"].tolist() == ["A2", "A2"]
    assert "Left out: 'id', 'by' of the events." in data.notes
    path.write_text("time,kind,ammount\n2,multiply,0.5\n")
    with pytest.raises(bp.InputError, match="Did you mean 'amount'"):
        bp.read(plate, events=path)
    path.write_text("time,kind,factor\n2,multiply,0.5\n")
    with pytest.raises(bp.InputError, match="'factor'"):
        bp.read(plate, events=path)


def oral(t, u, p):
    return {"gut": -1.5 * u["gut"], "blood": 1.5 * u["gut"] - p["ke"] * u["blood"]}


@pytest.mark.slow
@pytest.mark.thorough
def test_steady_states_give_the_closed_form_and_its_constants(tmp_path):
    ke, volume, time = 0.04, 20, np.array([0, 0.5, 1, 2, 4, 8, 11.5])

    def decay(rate, interval):
        return np.exp(-rate * time) / (1 - np.exp(-rate * interval))

    def subject(name, start, interval, state="gut", rate=0):
        level = 100 * 1.5 / (1.5 - ke) * (decay(ke, interval) - decay(1.5, interval))
        if state == "blood":
            level = 100 * decay(ke, interval)
        if rate:  # Two hours of infusion are the sum of many small doses.
            since = (time[:, None] - np.linspace(0.001, 1.999, 1000)) % interval
            level = 100 * np.exp(-ke * since).mean(axis=1) / (1 - np.exp(-ke * interval))
        steady = interval < np.inf
        dose = {"TIME": [start], "AMT": 100, "SS": int(steady), "II": interval if steady else 0}
        rows = [dose | {"RATE": rate, "into": state}, {"TIME": start + time, "DV": level / volume}]
        return pd.concat(map(pd.DataFrame, rows)).assign(ID=name)

    parts = [subject(1, 0, 12), subject(1, 24, 24), subject(2, 0, 12, "blood")]
    parts += [subject(3, 0, np.inf, "blood"), subject(4, 0, 12, "blood", 50)]
    table = pd.concat(parts, ignore_index=True)
    truth = table["DV"].dropna().to_numpy()
    table["DV"] *= np.random.default_rng(0).normal(1, 0.002, len(table))
    data = bp.read(table, value="DV", series="ID", events={"amount": "AMT", "state": "into"})
    system = bp.System(
        oral,
        {"ke": dist.LogNormal(-2, 1), "volume": dist.LogNormal(3, 1)},
        starts={"gut": 0, "blood": 0},
        observe=lambda t, u, p: {"conc": u["blood"] / p["volume"]},
    )
    quiet_fit(data, system=system, draws=50).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc", system=system)
    assert fit.summary().loc[["ke", "volume"], "estimate"].tolist() == pytest.approx(
        [ke, volume], 0.005
    )
    np.testing.assert_allclose(fit.residuals()["fitted"], truth, rtol=0.005)
    again = fit.simulate(time[1:], series=2)["estimate"]
    np.testing.assert_allclose(again, 100 * decay(ke, 12)[1:] / volume, rtol=0.005)
