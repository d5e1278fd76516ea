namespace IrsFl.Testbed.Emulation;

/// <summary>One radio of an emulated bench.</summary>
/// <param name="Serial">"receiver", or "node" and the number of its first transmitter.</param>
/// <param name="Imitation">Whose quirks it has.</param>
/// <param name="Transmitters">The simulated transmitter behind each of its transmit channels.</param>
/// <param name="AntennaCount">The receive channels, from 0 on, that have an antenna.</param>
internal sealed record RadioPlan(string Serial, Imitation Imitation, int[] Transmitters, int AntennaCount)
{
    /// <summary>Whether it is the server's radio.</summary>
    public bool Receives => AntennaCount > 0;

    /// <summary>For each transmit channel, the gain that gives simulation.tx_power_dbm.</summary>
    public double[] NominalGainsDb { get; init; } = [];

    /// <summary>The gain that gives the simulated receiver's level.</summary>
    public double NominalReceiveGainDb { get; init; }

    /// <summary>The rate at which it really sends, over the one that it reads back.</summary>
    public double RateFactor { get; init; } = 1;

    public bool HasReferenceCable { get; init; }

    public bool HasPpsCable { get; init; }
}
