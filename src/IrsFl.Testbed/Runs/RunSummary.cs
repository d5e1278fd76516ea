using System.Text.Json.Serialization;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Runs;

/// <summary>summary.json. A figure that is undefined is null there.</summary>
internal sealed record RunSummary(
    string Format,
    string Version,
    string Bench,
    bool Simulated,
    string? SimulatedOn,
    long Seed,
    string Scheme,
    string? Data,
    bool SyntheticData,
    int Rounds,
    double Accuracy,
    double IdealAccuracy,
    double NmseDb,
    double PredictedNmseDb,
    double IrsGainDb,
    double? PlanGapDb,
    int Retries,
    int Recalibrations,
    int SideValues,
    double DownlinkValues,
    double Passes,
    double AirTimeS,
    double EstimatedNmseDb,
    BoundsSummary? Bounds
)
{
    public const string CurrentFormat = "irsfl-summary/1";

    /// <summary>How the nodes sent in the last round.</summary>
    public string? Access { get; init; }

    public string? AccessReason { get; init; }

    /// <summary>The air time in turns: a forecast for each round in which the nodes sent together.</summary>
    public double TurnsAirTimeS { get; init; }

    public double TurnsClockTimeS { get; init; } = double.NaN;

    public double? AddedNoiseDb { get; init; }

    /// <summary>The nodes on each transmit channel; null without radios.</summary>
    public int[][]? NodesByTransmitter { get; init; }

    /// <summary>The rounds' time on the receiver's clock, with the waits that air time leaves out.</summary>
    public double ClockTimeS { get; init; }

    /// <summary>Gain control's changes by the end, dead antennas, and what is wrong with the last calibration.</summary>
    public IReadOnlyList<string> Warnings { get; init; } = [];

    /// <summary>The receive antennas.</summary>
    public int Antennas { get; init; } = 1;

    /// <summary>Under a vote, the share of the signs that differ from the error-free vote's.</summary>
    public double WrongVoteShare { get; init; } = double.NaN;

    /// <summary>For nodes on other computers, the rounds in which each took part; else null.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public int[]? RoundsByNode { get; init; }

    public static RunSummary Of(
        Bench bench,
        RunManifest manifest,
        Dataset? data,
        IReadOnlyList<RoundRecord> rounds,
        PlanSnapshot? plan
    )
    {
        var aggregation = bench.Settings.Aggregation;
        return new RunSummary(
            CurrentFormat,
            RunManifest.CurrentVersion,
            manifest.Bench,
            bench.GivesSimulatedFigures,
            bench.SimulatedOn,
            bench.Settings.Seed,
            manifest.OwnScheme ?? BenchKey.WordFor(aggregation.Scheme),
            data?.Name ?? manifest.Served?.Data,
            data?.IsSynthetic ?? manifest.Served?.SyntheticData ?? false,
            rounds.Count,
            rounds.Select(round => round.Accuracy).LastOrDefault(double.IsFinite, double.NaN),
            rounds[^1].IdealAccuracy,
            RoundRecord.MeanRatioDb(rounds.Select(round => round.NmseDb)),
            RoundRecord.MeanRatioDb(rounds.Select(round => round.PredictedNmseDb)),
            RoundRecord.Mean(rounds.Select(round => round.IrsGainDb)),
            plan?.ObjectiveDb - plan?.LowerBoundDb,
            rounds.Sum(round => round.Retries),
            rounds.Count(round => round.Recalibrated),
            rounds.Max(round => round.SideValues),
            rounds.Max(round => round[RoundColumn.DownlinkValues]),
            RoundRecord.Mean(rounds.Select(round => round[RoundColumn.Passes])),
            RoundRecord.Total(rounds, RoundColumn.AirTimeS),
            RoundRecord.MeanRatioDb(rounds.Select(round => round[RoundColumn.EstimatedNmseDb])),
            BoundsSummary.Of(bench.Settings, rounds)
        )
        {
            Access = rounds[^1].Access,
            Antennas = bench.Settings.Receiver.AntennaCount,
            WrongVoteShare = RoundRecord.Mean(rounds.Select(round => round[RoundColumn.WrongVoteShare])),
            AccessReason = plan?.AccessReason,
            TurnsAirTimeS = RoundRecord.Total(rounds, RoundColumn.TurnsAirTimeS),
            TurnsClockTimeS = RoundRecord.Total(rounds, RoundColumn.TurnsClockTimeS),
            ClockTimeS = RoundRecord.Total(rounds, RoundColumn.ClockTimeS),
            AddedNoiseDb = bench.UsesRadios ? aggregation.AddedNoiseDb : null,
            RoundsByNode = manifest.Served is null ? null : RoundsOfEach(bench.NodeCount, rounds),
            NodesByTransmitter = manifest.Devices is { } devices
                ? Share(new TransmitterMap(bench.NodeCount, devices.Nodes.Count))
                : null,
        };
    }

    private static int[] RoundsOfEach(int nodeCount, IReadOnlyList<RoundRecord> rounds)
    {
        var absences = rounds.SelectMany(round => round.AbsentNodes).ToLookup(node => node);
        return [.. Enumerable.Range(0, nodeCount).Select(node => rounds.Count - absences[node].Count())];
    }

    private static int[][] Share(TransmitterMap map) =>
        [.. Enumerable.Range(0, map.NodeCount).GroupBy(map.TransmitterOf).Select(nodes => nodes.ToArray())];
}

/// <summary>The convergence bounds for the run's own participation and noise. The caveat says which assumption it breaks.</summary>
internal sealed record BoundsSummary(
    ConvergenceBound LossGap,
    ConvergenceBound LossGapLimit,
    ConvergenceBound MeanSquaredGradient,
    ConvergenceBound MeanSquaredGradientLimit,
    string? Caveat
)
{
    public static BoundsSummary? Of(BenchSettings bench, IReadOnlyList<RoundRecord> rounds)
    {
        if (bench.Bounds is not { Mu: { } mu, Rho: { } rho, Gamma1: { } gamma1, Gamma2: { } gamma2, InitialGap: { } gap })
        {
            return null;
        }

        // Shares are the weights over their sum, and the largest weight can always be taken as 1.
        RoundConditions[] conditions =
        [
            .. rounds.Select(round => new RoundConditions(
                Math.Min(1, 1 / (round.Shares.Max() * round.Shares.Length)),
                round.NoiseEnergy
            )),
        ];
        var typical = new RoundConditions(
            conditions.Min(round => round.Participation),
            conditions.Average(round => round.NoiseEnergy)
        );
        var bounds = new ConvergenceBounds(mu, rho, gamma1, gamma2, gap);
        var caveat = bench.Training switch
        {
            { LearningRate: var rate } when Math.Abs((rate * rho) - 1) > 1e-6 =>
                "The theorems assume a learning rate of 1 / rho, and this run had another.",
            { Shards: Sharding.Dirichlet } => "The theorems assume equal shards, and this run's are not.",
            { LocalSteps: > 1 } or { BatchSize: not null } => "The theorems assume one full-batch step in each round.",
            _ when AggregatorFactory.SchemeOf(bench).Precoder is not null =>
                "The theorems assume that each node arrives with its share.",
            _ => null,
        };
        return new BoundsSummary(
            bounds.LossGap(conditions),
            bounds.LossGapLimit(typical),
            bounds.MeanSquaredGradient(conditions),
            bounds.MeanSquaredGradientLimit(typical),
            caveat
        );
    }
}

/// <summary>Everything that a run's report shows.</summary>
internal sealed record RunOutcome(
    string Folder,
    BenchSettings Bench,
    RunSummary Summary,
    IReadOnlyList<RoundRecord> Rounds,
    PlanSnapshot? LastPlan
)
{
    public bool IsRunning { get; init; }

    /// <summary>What ended the run early.</summary>
    public string? StoppedBy { get; init; }

    public static string CauseOf(Exception failure) =>
        failure is OperationCanceledException ? "It was interrupted." : failure.Message;
}
