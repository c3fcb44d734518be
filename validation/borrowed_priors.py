"""The 1985 experiment on seven Chilean species, each with a prior from the other six."""

import pandas as pd

import bayesmens as bm
from validation.study import Study, main

FEW = 8
COMMONEST = 3


def run(study: Study) -> None:
    trees = study.data("rucamanque_volume")
    plain = bm.TreeEquation("combined_variable")
    slopes = pd.Series(
        {
            name: plain.classical(own).summary().loc["b1", "estimate"]
            for name, own in trees.groupby("species")
        }
    )
    counts, with_few, by_size = trees["species"].value_counts(), {}, {}
    for rank, (species, count) in enumerate(counts.items()):
        prior = bm.Normal.from_values(slopes.drop(species))
        model = bm.TreeEquation("combined_variable", group="species", priors={"b1": prior})
        is_own = trees["species"] == species

        def experiment(model=model, is_own=is_own, **options):
            result = bm.equations.subsampling_experiment(
                model,
                trees[is_own],
                others=trees[~is_own],
                splits=study.repeats(50, 4),
                seed=1,
                client=study.client,
                **options,
            )
            return result.table["relative_mse"].unstack(sort=False).drop(columns="wls")

        distance = (slopes[species] - prior.mean) / prior.sd
        with_few[species, count] = {"prior SDs off": distance, **experiment(sizes=[FEW]).loc[FEW]}
        if rank < COMMONEST and not study.quick:
            by_size[species] = experiment()

    table = pd.DataFrame.from_dict(with_few, orient="index").rename_axis(["species", "trees"])
    study.say(
        f"Squared error per held-out tree, as a share of that of WLS, from {FEW} felled trees:"
    )
    study.table(table.round(2))
    if by_size:
        study.say("The same at the paper's sample sizes:")
        study.table(pd.concat(by_size, names=["species"]).round(2))
    study.check(
        table["posterior"].iloc[:COMMONEST].mean() < 1, "the prior helps the commonest species"
    )


if __name__ == "__main__":
    main(run)
