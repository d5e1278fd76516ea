namespace IrsFl.Testbed.Modem;

/// <summary>
/// What surrounds a burst's payload: guard symbols at both ends, in which the radios settle, and quiet symbols before it, in which
/// the noise is measured.
/// </summary>
internal static class Framing
{
    public const int GuardSymbols = 2;
    public const int QuietSymbols = 8;
    public const int Symbols = (2 * GuardSymbols) + QuietSymbols;
    public const int FirstPayloadSymbol = GuardSymbols + QuietSymbols;

    public static int SampleCount(OfdmGrid grid, int payloadSymbols) => (payloadSymbols + Symbols) * grid.SymbolSamples;
}
