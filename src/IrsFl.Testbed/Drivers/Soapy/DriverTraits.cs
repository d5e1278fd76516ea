using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>How a SoapySDR driver or a model really behaves, where asking it would mislead.</summary>
internal sealed partial record DriverTraits
{
    /// <summary>It neither sends nor receives at a timestamp, whatever it claims.</summary>
    public bool IgnoresTimestamps { get; init; }

    /// <summary>A burst that left on time is reported, so that silence means it did not.</summary>
    public bool AcknowledgesBursts { get; init; }

    /// <summary>The least silence between two timed bursts; null if the driver pads a burst's end to a buffer of its MTU.</summary>
    public int? BurstGapSamples { get; init; }

    /// <summary>Each packet takes its time from the write that fills it, and leaves untimed if that has none.</summary>
    public bool NeedsTimeOnEveryWrite { get; init; }

    /// <summary>What the driver calls its 10 MHz input.</summary>
    public string ExternalClockName { get; init; } = "external";

    /// <summary>The clock stands at 0 unless a receive stream runs.</summary>
    public bool ClockNeedsReceiving { get; init; }

    /// <summary>Its module tells time by the receive rate, counted from whenever a rate was last set.</summary>
    public bool ClockFollowsReceiveRate { get; init; }

    /// <summary>An empty transmit queue is reported as an underflow, even between bursts.</summary>
    public bool ReportsIdleAsUnderflow { get; init; }

    /// <summary>It drops received buffers without a word when the reader falls behind.</summary>
    public bool HidesOverflow { get; init; }

    /// <summary>Why it cannot send on two channels at one time; null if it can.</summary>
    public string? TwoChannelFault { get; init; }

    /// <summary>The digital mixer starts each burst at phase 0, and a receive stream again after an overflow.</summary>
    public bool MixerRestarts { get; init; }

    /// <summary>The driver passes on only whole buffers of this size; null if that is its MTU.</summary>
    public int? TransmitBufferSamples { get; init; }

    /// <summary>Without timestamps: the longest that a burst spends in the computer and on the bus. An assumption.</summary>
    public double TransmitLatencyS { get; init; } = 0.1;

    /// <summary>Without timestamps: the buffers of zeros that an idle stream has in flight ahead of a burst.</summary>
    public int BuffersInFlight { get; init; }

    /// <summary>It ignores the tuning argument OFFSET, and reads the carrier back without its digital mixer.</summary>
    public bool IgnoresLoOffset { get; init; }

    /// <summary>Receive stages that round their share of the gain down to these steps, and read back as if they had not.</summary>
    public (string Name, double StepDb)[] CoarseGainStages { get; init; } = [];

    /// <summary>After an overrun it is silent for so many buffers, and a read that times out forgets the stream's start.</summary>
    public int BuffersDroppedOnOverrun { get; init; }

    /// <summary>What each stream needs to be timed.</summary>
    public string StreamArguments { get; init; } = "";

    /// <summary>
    /// A USRP of the B200 family. It streams two channels both ways or at most one, picks its master clock by the number of
    /// channels, and calibrates its DC offset well only with a stream set up.
    /// </summary>
    public bool IsB200Family { get; init; }

    public static DriverTraits Of(string driver, string model) =>
        driver.ToLowerInvariant() switch
        {
            "uhd" => new()
            {
                AcknowledgesBursts = true,
                // The FPGA needs one clock cycle. The rest is an allowance for its filters to empty.
                BurstGapSamples = 100,
                MixerRestarts = true,
                // By default the rest of a late burst leaves untimed. B200 and N210 heed this; X310 and N310 do not.
                StreamArguments = "underflow_policy=next_burst",
                IsB200Family = B200Family().IsMatch(model),
            },
            "bladerf" => new()
            {
                AcknowledgesBursts = true,
                ExternalClockName = "ref_in",
                ClockFollowsReceiveRate = true,
                // Its transfers in flight: 16, and at most 32 with the stream argument "transfers".
                BuffersDroppedOnOverrun = 32,
                StreamArguments = "meta=meta",
            },
            "lime" => new()
            {
                // Its largest packet.
                BurstGapSamples = 1360,
                NeedsTimeOnEveryWrite = true,
                ClockNeedsReceiving = true,
                IgnoresLoOffset = true,
                TwoChannelFault = "after a pause LimeSuite sends one of two transmit channels a packet late",
                ReportsIdleAsUnderflow = true,
            },
            "plutosdr" => new() { IgnoresTimestamps = true, HidesOverflow = true, TransmitBufferSamples = 4096 },
            "hackrf" => new()
            {
                IgnoresTimestamps = true,
                ReportsIdleAsUnderflow = true,
                TransmitBufferSamples = 131_072,
                TransmitLatencyS = 0.02,
                BuffersInFlight = 5,
                CoarseGainStages = [("LNA", 8), ("VGA", 2)],
            },
            "rtlsdr" => new() { IgnoresTimestamps = true },
            _ => new(),
        };

    /// <summary>The driver that device arguments name; behind SoapyRemote, the far one.</summary>
    public static string DriverIn(string arguments) =>
        Argument(arguments, "remote:driver") ?? Argument(arguments, "driver") ?? "";

    public static string? Argument(string arguments, string key) =>
        Pairs(arguments).Where(pair => pair.Key == key).Select(pair => pair.Value).LastOrDefault();

    /// <summary>The pairs of SoapySDR's "key=value,key=value".</summary>
    public static IEnumerable<(string Key, string Value)> Pairs(string arguments) =>
        arguments
            .Split(',')
            .Select(pair => pair.Split('=', 2, StringSplitOptions.TrimEntries))
            .Where(pair => pair.Length == 2)
            .Select(pair => (pair[0], pair[1]));

    [GeneratedRegex(@"\bB2\d\d", RegexOptions.IgnoreCase)]
    private static partial Regex B200Family();
}
