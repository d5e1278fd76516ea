namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>SoapySDR 0.8's stream flags and result codes.</summary>
internal static class SoapyCodes
{
    public const int Transmit = 0,
        Receive = 1;
    public const int EndBurst = 1 << 1,
        HasTime = 1 << 2;
    public const int Timeout = -1,
        StreamError = -2,
        Corruption = -3,
        Overflow = -4,
        NotSupported = -5,
        TimeError = -6,
        Underflow = -7;

    // Decimal keeps a tick exact for years of running.
    public static long ToNanoseconds(long ticks, double sampleRateHz) =>
        (long)Math.Round(ticks * 1_000_000_000m / (decimal)sampleRateHz);

    public static long ToTicks(long nanoseconds, double sampleRateHz) =>
        (long)Math.Round(nanoseconds / 1_000_000_000m * (decimal)sampleRateHz);
}
