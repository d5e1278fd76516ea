using IrsFl.Cli.Figures;
using IrsFl.Cli.Reports;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Sweeps;

namespace IrsFl.Cli.Comparison;

/// <summary>Each group's figures after its last round, for the terminal, the report, LaTeX and CSV.</summary>
internal sealed class ComparisonTable
{
    private readonly List<RunGroup> _groups;
    private readonly Quantity[] _quantities;

    public ComparisonTable(RunComparison comparison)
    {
        _groups = comparison.Groups;
        _quantities =
        [
            new("accuracy", "accuracy", "", group => group.Accuracy(group.LastRound), _ => "F3"),
            new("NMSE (dB)", "nmse", "Db", group => group.NmseDb, _ => "F1"),
            .. TimeAxis.All.Select(time => new Quantity(
                time.Title,
                time.ColumnStem,
                "S",
                group => group.TimeS(group.LastRound, time.Of),
                ThreeDigits
            )),
        ];
        var known = Array.FindAll(_quantities, quantity => _groups.Exists(group => quantity.Of(group).Count > 0));
        // What is the same in every row is said once, in the caption.
        var (hasRounds, hasSeeds) = (Varies(group => group.LastRound), Varies(group => group.Seeds.Length));
        string[] Row(string label, string seeds, string round, IEnumerable<string> figures) =>
            [label, .. hasSeeds ? [seeds] : Array.Empty<string>(), .. hasRounds ? [round] : Array.Empty<string>(), .. figures];
        Headers = Row("", "seeds", "round", known.Select(quantity => quantity.Title));
        Rows =
        [
            .. _groups.Select(group =>
                Row(group.Label, $"{group.Seeds.Length}", $"{group.LastRound}", known.Select(one => one.Show(group)))
            ),
        ];
        string[] sentences =
        [
            $"Results after {(hasRounds ? "the round given" : $"round {_groups[0].LastRound}")}.",
            .. known.Contains(_quantities[1]) ? NmseDefinitions() : [],
            known.Any(quantity => quantity.Unit == "S") ? "Times are sums over the rounds, without the calibration." : "",
            known.Any(one => _groups.Exists(group => one.Of(group).IsCut))
                ? "An interval that is cut at a bound is given by its ends."
                : "",
            comparison.Describe(_groups),
        ];
        Caption = string.Join(' ', sentences.Where(sentence => sentence != ""));
    }

    public string Caption { get; }

    public string[] Headers { get; }

    public string[][] Rows { get; }

    public string ToLatex() => Latex.Table(Caption, "tab:irsfl", Headers, Rows);

    public string ToCsv()
    {
        object?[] header =
        [
            "curve",
            "simulated",
            "seeds",
            "round",
            .. _quantities.SelectMany(one =>
                new[] { one.Stem + one.Unit, $"{one.Stem}Low{one.Unit}", $"{one.Stem}High{one.Unit}" }
            ),
        ];
        object?[] Row(RunGroup group) =>
            [
                group.Label,
                group.Runs.Any(run => run.IsSimulated) ? "true" : "false",
                group.Seeds.Length,
                group.LastRound,
                .. _quantities.Select(one => one.Of(group)).SelectMany(mean => new[] { mean.Mean, mean.Low, mean.High }),
            ];
        return CsvTable.Format(_groups.Select(Row).Prepend(header));
    }

    private static string ThreeDigits(double mean) =>
        mean > 0 ? $"F{Math.Clamp(2 - (int)Math.Floor(Math.Log10(mean)), 0, 9)}" : "F0";

    // Schemes are not all held against the same thing.
    private string[] NmseDefinitions()
    {
        string[] schemes = [.. _groups.Select(group => group.Conditions[0].Value)];
        return
        [
            "The NMSE is the whole run's, against the weighted mean that the scheme chose.",
            schemes.Any(scheme => scheme.StartsWith("own ", StringComparison.Ordinal))
                ? "A function that makes its own mean is held against the exact one."
                : "",
            schemes.Any(scheme => scheme.Split(' ')[^1] is "one_bit" or "fsk_vote")
                ? "A vote is held against the error-free vote, so its NMSE cannot be set against that of a mean."
                : "",
        ];
    }

    private bool Varies(Func<RunGroup, int> count) => _groups.DistinctBy(count).Count() > 1;

    private sealed record Quantity(string Title, string Stem, string Unit, Func<RunGroup, Estimate> Of, Func<double, string> Format)
    {
        public string Show(RunGroup group)
        {
            var estimate = Of(group);
            return SweepReport.WithMargin(estimate, Format(estimate.Mean));
        }
    }
}
