using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

internal enum PatternNotation
{
    Hex,
    Digits,
}

/// <summary>What the user says of the logs where they do not say it themselves.</summary>
internal sealed record LogOptions
{
    public int StateCount { get; init; } = 2;

    public int? ElementCount { get; init; }

    /// <summary>A column, its number from 1, or a variable.</summary>
    public string? PatternName { get; init; }

    public PatternNotation? Notation { get; init; }

    /// <summary>A column, its number from 1, a variable, or the trace of analyser files.</summary>
    public string? ReadingName { get; init; }

    public LevelUnit? Unit { get; init; }

    /// <summary>Whether the readings are losses in dB, whatever their name.</summary>
    public bool IsLoss { get; init; }

    /// <summary>The middle of the band to keep; null keeps every frequency.</summary>
    public double? CarrierHz { get; init; }

    /// <summary>0 keeps the nearest frequency alone.</summary>
    public double BandwidthHz { get; init; }
}
