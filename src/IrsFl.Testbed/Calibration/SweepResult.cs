using System.Numerics;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration;

/// <summary>A fitted model, and what it is checked against.</summary>
/// <param name="Model">One row for each transmitter.</param>
/// <param name="Soundings">Those that went into it.</param>
/// <param name="Unfitted">T x N for each of the patterns that were measured but kept out of the fit, in the model's frame.</param>
/// <param name="Averaging">The number of soundings over which the fit averages the noise of an element's path.</param>
/// <param name="Drift">What the oscillators did meanwhile; null if the phases could not be followed.</param>
internal sealed record SweepResult(ChannelSet Model, Sounding[] Soundings, Complex[][] Unfitted, double Averaging, DriftTrack? Drift);
