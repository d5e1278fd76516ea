using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Modem;

/// <summary>
/// What a transmitter sends to be acquired: pilots, which also show its turn-on, a rising chirp and a falling chirp.
/// </summary>
/// <param name="chirps">Those of the link's grid.</param>
/// <param name="effort">
/// From 0 on. Each is four times as long as the one before, and so is heard on a link that is 6 dB weaker.
/// </param>
internal sealed class ProbeSignal(Chirps chirps, int effort)
{
    /// <summary>At each end.</summary>
    public const int SilentSamples = 160;

    private const int ShortestChirp = 2048;
    private const int FewestSymbols = 128;

    /// <summary>
    /// The pilots have a short symbol of their own, so that what the chirps leave of the CFO is small against a subcarrier.
    /// </summary>
    public OfdmGrid Grid { get; } = new(64, 16, 2 * (int)Math.Round(32 * chirps.Sweep));

    public int SymbolCount { get; } = FewestSymbols << Math.Min(2 * effort, 3);

    public int ChirpLength { get; } = ShortestChirp << (2 * effort);

    public int ChirpStart => SilentSamples + PilotSamples;

    public int PilotSamples => SymbolCount * Grid.SymbolSamples;

    public int Length => ChirpStart + (2 * ChirpLength) + SilentSamples;

    public Complex[] Cells() => Pilots.Scrambled(SymbolCount * Grid.SubcarrierCount, "probe", 0);

    /// <summary>Writes it over silence.</summary>
    public void Write(Span<Complex32> samples)
    {
        new OfdmModem(Grid).Modulate(Cells(), samples.Slice(SilentSamples, PilotSamples));
        chirps.Of(ChirpLength, rises: true).Samples.CopyTo(samples[ChirpStart..]);
        chirps.Of(ChirpLength, rises: false).Samples.CopyTo(samples[(ChirpStart + ChirpLength)..]);
    }
}
