namespace IrsFl.Cli.Comparison;

/// <summary>Where a run stood after a round. Times count from its start; what it lacks is NaN.</summary>
internal readonly record struct Standing(double Accuracy, double TwinAccuracy, double AirTimeS, double ClockTimeS);

/// <summary>The images that a run trained on. The name is null if irsfl never saw them.</summary>
internal sealed record TrainingData(string? Name, string? Fingerprint, bool IsSynthetic);

/// <summary>What a reader should know of the runs. The places are their paths, which captions leave out.</summary>
internal sealed record Remark(string Text, params string[] Places)
{
    public bool IsForCaptions { get; init; } = true;

    public override string ToString() =>
        Places is []
            ? Text
            : $"{Text} See {string.Join(", ", Places.Take(6))}{(Places.Length > 6 ? $" and {Places.Length - 6} more" : "")}.";
}

/// <summary>A run, from a folder of its own or from a sweep, as far as a comparison needs it.</summary>
internal sealed record ComparedRun(
    string Place,
    string Version,
    long Seed,
    IReadOnlyList<Condition> Conditions,
    TrainingData Data,
    Standing[] Rounds,
    double NmseDb
)
{
    public required bool IsSimulated { get; init; }

    public required string? SimulatedOn { get; init; }

    public double? AddedNoiseDb { get; init; }

    public bool TookTurns { get; init; }

    public bool HasAccuracy => Rounds.Any(round => double.IsFinite(round.Accuracy));

    public Condition? this[string key] => Conditions.FirstOrDefault(condition => condition.Key == key);

    /// <summary>The standings, from each round's own times.</summary>
    public static Standing[] Accumulate(IEnumerable<Standing> rounds)
    {
        var (airTimeS, clockTimeS) = (0.0, 0.0);
        return
        [
            .. rounds.Select(round =>
                round with
                {
                    AirTimeS = airTimeS += round.AirTimeS,
                    ClockTimeS = clockTimeS += round.ClockTimeS,
                }
            ),
        ];
    }
}
