namespace IrsFl.Testbed.Modem;

/// <summary>The chirps of probes and preambles on one grid, each made once. One instance serves one thread.</summary>
internal sealed class Chirps(OfdmGrid grid)
{
    private const double WidestSweep = 0.75;
    private readonly Dictionary<(int Length, bool Rises), Chirp> _made = [];

    /// <summary>The share of the sample rate that they sweep: the subcarriers' band.</summary>
    public double Sweep { get; } = Math.Clamp(grid.Occupancy, 1.0 / 16, WidestSweep);

    public Chirp Of(int length, bool rises)
    {
        if (!_made.TryGetValue((length, rises), out var chirp))
        {
            chirp = _made[(length, rises)] = new Chirp(length, rises ? Sweep : -Sweep);
        }

        return chirp;
    }
}
