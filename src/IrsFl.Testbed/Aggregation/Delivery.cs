using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation;

/// <summary>How a round went. A figure that is not known is NaN. An energy is a squared error summed over the whole mean.</summary>
/// <param name="Shares">Each node's share of the mean.</param>
/// <param name="NoiseEnergy">The expected squared error, by the paper's formula.</param>
/// <param name="IrsGainDb">The worst node's cost with every element in state 0 (or no surface) over that with the plan.</param>
internal sealed record Delivery(double[] Shares, double NoiseEnergy, double IrsGainDb)
{
    /// <summary>The numbers that a node told the server beside the air.</summary>
    public int SideValues { get; init; }

    /// <summary>The numbers that the server told a node; null if a caller's own scheme decided that.</summary>
    public int? DownlinkValues { get; init; } = 0;

    public int Bursts { get; init; }

    public int Soundings { get; init; }

    public int Retries { get; init; }

    public bool Recalibrated { get; init; }

    /// <summary>How the nodes sent; null when they did not.</summary>
    public Access? Access { get; init; }

    /// <summary>Why so, for people.</summary>
    public string? AccessReason { get; init; }

    /// <summary>How often the gradient's length was sent.</summary>
    public double Passes { get; init; }

    public double AirTimeS { get; init; } = double.NaN;

    /// <summary>
    /// On the receiver's clock, from the round's start to its last sample. Waits count, and a calibration does not.
    /// </summary>
    public double ClockTimeS { get; init; } = double.NaN;

    /// <summary>The air time that taking turns would need.</summary>
    public double TurnsAirTimeS { get; init; } = double.NaN;

    public double TurnsClockTimeS { get; init; } = double.NaN;

    /// <summary>The NMSE as the server can tell it, from pilots and reports alone.</summary>
    public double EstimatedNmseDb { get; init; } = double.NaN;

    /// <summary>That of the intended mean, in the same way.</summary>
    public double EstimatedEnergy { get; init; } = double.NaN;

    /// <summary>How far ahead slots were granted at the round's end.</summary>
    public double LeadTimeS { get; init; } = double.NaN;

    public int[] AbsentNodes { get; init; } = [];

    /// <summary>The part of the error that is the receiver's noise, and any that the server added.</summary>
    public double ReceiverNoiseEnergy => Access is null ? double.NaN : NoiseEnergy;

    /// <summary>The part from nodes that arrived with another gain or phase than they should.</summary>
    public double MisalignmentEnergy { get; init; } = double.NaN;

    /// <summary>The part from the noise in the channel estimates.</summary>
    public double CsiErrorEnergy { get; init; } = double.NaN;

    /// <summary>Whether the mean is the signs of a majority vote.</summary>
    public bool IsVote { get; private init; }

    /// <summary>What is known of the sum's error does not tell how many votes it turned.</summary>
    public Delivery AsVote() =>
        this with
        {
            IsVote = true,
            NoiseEnergy = double.NaN,
            EstimatedNmseDb = double.NaN,
            EstimatedEnergy = double.NaN,
            MisalignmentEnergy = double.NaN,
            CsiErrorEnergy = double.NaN,
        };
}
