using System.Globalization;
using System.Numerics;
using System.Text.Json.Serialization;
using System.Text.RegularExpressions;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration;

/// <summary>When, on what and how well a calibration was measured.</summary>
/// <param name="CreatedUtc">When the sweep ended.</param>
/// <param name="Bench">What it was measured on.</param>
/// <param name="FrequenciesHz">The N subcarriers' radio frequencies.</param>
/// <param name="NoisePower">The noise on one subcarrier, in the unit of |h|²: their ratio is the SNR at the nodes' power limit.</param>
/// <param name="StateZero">Shaped like direct: the channels with every element in state 0, measured on their own.</param>
/// <param name="Quality">The self-check.</param>
internal sealed record Measurement(
    DateTime CreatedUtc,
    BenchIdentity Bench,
    JsonTensor FrequenciesHz,
    double NoisePower,
    JsonTensor StateZero,
    CalibrationQuality Quality
)
{
    /// <summary>What gain control had changed; null for nothing.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public GainChanges? Gains { get; init; }

    /// <summary>What someone who plans from it, or publishes its figures, should know.</summary>
    public string[] Warnings() => Bench.IrsStateCount == 0 ? [] : [.. Quality.Warnings()];

    /// <summary>K x N x M, once it has been checked.</summary>
    public Complex[] StateZeroChannels() => StateZero.AsComplex("stateZero", "like direct", StateZero.Shape[..^1]);

    public void Check(ChannelSet channels, Surface surface)
    {
        FrequenciesHz.AsReal("measurement.frequenciesHz", "one per subcarrier", channels.SubcarrierCount);
        StateZero.AsComplex("measurement.stateZero", channels.AntennaCount > 1 ? "K x N x M" : "K x N", channels.DirectShape);
        if (
            !(NoisePower > 0)
            || Bench.Nodes.Count != channels.NodeCount
            || (Bench.ReceiveChannels?.Length ?? 1) != channels.AntennaCount
            || Quality.Nodes.Count != channels.NodeCount
            || Quality.Nodes.Any(node => node is null || !(node.WanderDegPerRootS >= 0))
            || Bench.IrsRows * Bench.IrsColumns != channels.ElementCount
            || (surface.States?.Count ?? 0) != Bench.IrsStateCount
        )
        {
            throw new InvalidInputException(
                "measurement does not fit the channels: its noise, nodes, antennas, elements or states are wrong."
            );
        }

        if (Gains?.Fits(channels.NodeCount) == false)
        {
            throw new InvalidInputException(
                "measurement.gains needs a transmitDb of 0 or less for each node, and a receiveDb of 0 or more."
            );
        }
    }
}

/// <summary>What a calibration is tied to.</summary>
internal sealed partial record BenchIdentity(
    bool Simulated,
    double CarrierHz,
    double SampleRateHz,
    int FftSize,
    int SubcarrierCount,
    string Irs,
    int IrsRows,
    int IrsColumns,
    int IrsStateCount,
    IReadOnlyList<string> Nodes,
    string Receiver,
    string Levels
)
{
    /// <summary>The channel of each antenna; null for one antenna.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public int[]? ReceiveChannels { get; init; }

    public static string DescribeLevels(double transmitGainDb, double receiveGainDb, double backoffDb) =>
        Invariant($"transmit gain {transmitGainDb:F1} dB, receive gain {receiveGainDb:F1} dB, {backoffDb:F1} dB back-off");

    /// <summary>How much stronger every channel is on the bench at hand than on this one. A common gain changes no plan.</summary>
    public double GainToDb(BenchIdentity now) => now.LevelDb() - LevelDb() is var gainDb && double.IsFinite(gainDb) ? gainDb : 0;

    /// <summary>Each way in which this, a calibration's bench, differs from the bench at hand.</summary>
    public IEnumerable<string> DifferencesFrom(BenchIdentity now) =>
        from pair in Traits().Zip(now.Traits())
        where pair.First.Name == pair.Second.Name && pair.First.Value != pair.Second.Value
        select $"{pair.First.Name} was {pair.First.Value} and is {pair.Second.Value}";

    [GeneratedRegex(@"-?\d+\.\d")]
    private static partial Regex Decibels();

    private double LevelDb() =>
        Decibels().Matches(Levels).Select(match => double.Parse(match.Value, CultureInfo.InvariantCulture)).ToArray()
            is [var transmitDb, var receiveDb, var backoffDb]
            ? transmitDb + receiveDb - backoffDb
            : double.NaN;

    private IEnumerable<(string Name, string Value)> Traits() =>
        [
            ("the bench", Simulated ? "simulated" : "real"),
            ("the carrier frequency", Invariant($"{CarrierHz / 1e6:F3} MHz")),
            ("the sample rate", Invariant($"{SampleRateHz:F0} S/s")),
            ("the subcarrier grid", Invariant($"{SubcarrierCount} of {FftSize}")),
            ("the board", Invariant($"{Irs} ({IrsRows} x {IrsColumns}, {IrsStateCount} states)")),
            ("the receiver", Receiver),
            ("receiver.channels", ReceiveChannels is null ? "a single one" : string.Join(',', ReceiveChannels)),
            ("the number of transmitters", Invariant($"{Nodes.Count}")),
            .. Nodes.Select((node, index) => (Invariant($"node {index}"), node)),
        ];
}

/// <summary>A calibration's self-check.</summary>
/// <param name="PredictionErrorDb">The model's error on patterns that were not in the fit, over all nodes.</param>
/// <param name="PatternCount">Patterns measured, with references and checks.</param>
/// <param name="DurationS">The sweep's length on the radios' clock.</param>
/// <param name="ElementSnrDb">The median element's response over the error of its estimate.</param>
/// <param name="CanTellDeadElements">False when that is too low, or elements were grouped.</param>
/// <param name="Nodes">Each node's figures.</param>
/// <param name="ReferenceTimesS">When the reference pattern was measured.</param>
/// <param name="ReferencePhasesDeg">K x times: each node's phase then.</param>
internal sealed record CalibrationQuality(
    double PredictionErrorDb,
    int PatternCount,
    double DurationS,
    double ElementSnrDb,
    bool CanTellDeadElements,
    IReadOnlyList<NodeQuality> Nodes,
    JsonTensor ReferenceTimesS,
    JsonTensor ReferencePhasesDeg
)
{
    private const double PoorErrorDb = -6;
    private const double BeyondNoiseDb = 6;

    /// <summary>The kind of sweep: coherent, blind or scan.</summary>
    public string Method { get; init; } = "coherent";

    /// <summary>How fast magnitudes changed during it, as a share of a node's own; 0 if no change was seen.</summary>
    public double RoomChangePerS { get; init; }

    /// <summary>The part of the error that the noise of the soundings explains; null if a version did not store it.</summary>
    public double? NoiseErrorDb { get; init; }

    /// <summary>Null for one antenna.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public AntennaLevel[]? Antennas { get; init; }

    /// <summary>Whether plans lose about a decibel or more. A blind sweep's figure shows only half of the error.</summary>
    [JsonIgnore]
    public bool IsPoor => PredictionErrorDb + (Method == "blind" ? 3 : 0) > PoorErrorDb;

    /// <summary>Whether it is poor for another reason than noise, so that another sweep may well be better.</summary>
    [JsonIgnore]
    public bool IsPoorBeyondNoise => IsPoor && PredictionErrorDb > NoiseErrorDb + BeyondNoiseDb;

    public IEnumerable<string> Warnings()
    {
        if (IsPoor)
        {
            var remedy = IsPoorBeyondNoise
                ? "The room moved, an oscillator jumped, or irs.profile is wrong. Keep the room still, and calibrate again."
                : "Raise the nodes' gain or calibration.pilot_symbols, or switch the elements in groups.";
            yield return Invariant(
                $"The calibration is poor: its error on unseen patterns is {PredictionErrorDb:F1} dB, so plans lose gain. {remedy}"
            );
        }

        if (SurfaceShare.Warning(Nodes.Select(node => node.SurfaceShare)) is { } leakage)
        {
            yield return leakage;
        }
    }
}

/// <summary>One node's figures. The SNR is per subcarrier, as a mean over the sweep's patterns.</summary>
internal sealed record NodeQuality(
    double SnrDb,
    double DelaySpreadNs,
    double PredictionErrorDb,
    double PhaseJitterDeg,
    double WanderDegPerRootS
)
{
    /// <summary>See <see cref="Calibration.SurfaceShare"/>. Null without a surface, or if a version did not store it.</summary>
    public double? SurfaceShare { get; init; }
}
