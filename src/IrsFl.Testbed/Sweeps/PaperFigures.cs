namespace IrsFl.Testbed.Sweeps;

/// <summary>One setting of the paper's experiment. Its key=value form names only what differs from the paper bench.</summary>
internal sealed record PaperCase(
    string Scheme,
    int SnrDb = 60,
    int Coherence = 1,
    int Nodes = 20,
    int? Total = null,
    string Method = "direct",
    bool HasIrs = true
)
{
    public IReadOnlyList<string> Settings =>
        [
            .. new (bool Differs, FormattableString Setting)[]
            {
                (true, $"aggregation.scheme={Scheme}"),
                (SnrDb != 60, $"simulation.snr_db={SnrDb}"),
                (Coherence != 1, $"simulation.coherence_rounds={Coherence}"),
                (Nodes != 20, $"nodes.count={Nodes}"),
                (Total is not (null or 16), $"aggregation.total={Total}"),
                (Method != "direct", $"aggregation.method={Method}"),
                (!HasIrs, $"irs.enabled=false"),
            }
                .Where(pair => pair.Differs)
                .Select(pair => Invariant(pair.Setting)),
        ];
}

/// <summary>Final accuracy against one quantity, for several schemes.</summary>
internal sealed record PaperFigure(string Name, string Axis, int[] Values, string[] Schemes, Func<string, int, PaperCase> CaseAt);

/// <summary>The five figures of the paper's section VI.</summary>
internal static class PaperFigures
{
    /// <summary>The first figure: accuracy against round.</summary>
    public static IReadOnlyList<(string Label, PaperCase Case)> Curves { get; } =
    [
        ("error-free", new("ideal")),
        ("auto (ours)", new("auto")),
        ("weights", new("weights")),
        ("weights, DC", new("weights", Method: "dc")),
        ("weights, SDR", new("weights", Method: "sdr")),
        ("weights, random phases", new("weights", Method: "random")),
        ("nodes", new("nodes")),
        ("all", new("all")),
        ("all, no IRS", new("all", HasIrs: false)),
    ];

    public static IReadOnlyList<PaperFigure> Finals { get; } =
    [
        new("total", "K0 or Q0", [10, 12, 14, 16, 18, 20], ["weights", "nodes"], (scheme, total) => new(scheme, Total: total)),
        new(
            "snr",
            "SNR (dB)",
            [50, 55, 60, 65, 70],
            ["weights", "nodes", "all", "auto"],
            (scheme, snrDb) => new(scheme, SnrDb: snrDb)
        ),
        new(
            "coherence",
            "coherence time (rounds)",
            [1, 10, 50, 100],
            ["weights", "nodes", "all", "auto"],
            (scheme, rounds) => new(scheme, Coherence: rounds)
        ),
        new(
            "nodes",
            "number of nodes",
            [10, 15, 20],
            ["weights", "nodes", "all", "auto"],
            (scheme, count) => new(scheme, Nodes: count)
        ),
    ];

    public static IEnumerable<IReadOnlyList<string>> AllSettings() =>
        Curves
            .Select(curve => curve.Case)
            .Concat(
                Finals.SelectMany(figure =>
                    figure.Schemes.SelectMany(scheme => figure.Values.Select(value => figure.CaseAt(scheme, value)))
                )
            )
            .Select(setting => setting.Settings);
}
