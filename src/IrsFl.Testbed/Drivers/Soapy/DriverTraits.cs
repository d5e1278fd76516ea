namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>How a SoapySDR driver really behaves, where asking it would mislead.</summary>
/// <param name="WhyUntimed">Why the radio cannot send or receive at a timestamp; null if it can.</param>
/// <param name="AcknowledgesBursts">Whether a burst that left on time is reported, so that silence means it did not.</param>
/// <param name="ExternalClockName">What the driver calls its 10 MHz input.</param>
/// <param name="ClockNeedsReceiving">Whether the clock stands at 0 unless a receive stream runs.</param>
internal sealed record DriverTraits(
    string? WhyUntimed = null,
    bool AcknowledgesBursts = false,
    string ExternalClockName = "external",
    bool ClockNeedsReceiving = false
)
{
    public static DriverTraits Of(string driver) =>
        driver.ToLowerInvariant() switch
        {
            "uhd" => new(AcknowledgesBursts: true),
            "bladerf" => new(AcknowledgesBursts: true, ExternalClockName: "ref_in"),
            "lime" => new(ClockNeedsReceiving: true),
            "plutosdr" => new("a Pluto has no hardware clock, and ignores timestamps without an error"),
            "hackrf" => new("a HackRF has no hardware clock, and sends whenever its samples arrive"),
            "rtlsdr" => new("an RTL-SDR only receives, and counts its time in software"),
            _ => new(),
        };

    /// <summary>The driver that device arguments name; behind SoapyRemote, the far one. Driver keys name a model or a bus instead.</summary>
    public static string DriverIn(string arguments) =>
        Argument(arguments, "remote:driver") ?? Argument(arguments, "driver") ?? "";

    public static string? Argument(string arguments, string key) =>
        arguments
            .Split(',')
            .Select(pair => pair.Split('=', 2, StringSplitOptions.TrimEntries))
            .LastOrDefault(pair => pair is [_, _] && pair[0] == key)
            ?[1];
}
