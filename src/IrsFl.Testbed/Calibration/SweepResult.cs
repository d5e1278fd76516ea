using System.Numerics;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration;

internal enum SweepKind
{
    Coherent,
    Blind,
    Scan,
}

/// <summary>A pattern, and the T x N x M channels that were measured under it, in the model's frame.</summary>
internal sealed record MeasuredPattern(byte[] Pattern, Complex[] Channels);

/// <summary>A fitted model, and what it is checked against.</summary>
/// <param name="Kind">How it was measured.</param>
/// <param name="Model">One row for each transmitter.</param>
/// <param name="Soundings">Those that went into it.</param>
/// <param name="Averaging">The number of soundings over which the fit averages the noise of an element's path.</param>
/// <param name="Drift">What the oscillators did meanwhile; null if the phases could not be followed.</param>
internal sealed record SweepResult(SweepKind Kind, ChannelSet Model, Sounding[] Soundings, double Averaging, DriftTrack? Drift)
{
    /// <summary>Patterns that were kept out of the fit.</summary>
    public required MeasuredPattern[] Checks { get; init; }

    /// <summary>T x N x M: the channels with every element in state 0.</summary>
    public required Complex[] StateZero { get; init; }
}
