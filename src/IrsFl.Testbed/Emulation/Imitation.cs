using System.Globalization;
using System.Numerics;
using IrsFl.Testbed.Drivers.Soapy;

namespace IrsFl.Testbed.Emulation;

/// <summary>
/// The quirks of one driver or model, as its source shows them. Kept apart from what our SoapySDR driver believes about it, so
/// that the one tests the other.
/// </summary>
/// <param name="Name">What --imitate calls it.</param>
/// <param name="Driver">The SoapySDR driver.</param>
internal sealed record Imitation(string Name, string Driver)
{
    private static readonly Imitation Usrp = new("uhd", "uhd")
    {
        Acknowledges = true,
        HasMixer = true,
        ExternalClock = "external",
        TransmitAntennas = ["TX/RX"],
        ReceiveAntennas = ["RX2", "TX/RX"],
    };

    private static readonly Imitation Pluto = new("plutosdr", "plutosdr")
    {
        TransmitBufferSamples = 4096,
        TransmitAntennas = ["A"],
        ReceiveAntennas = ["A_BALANCED"],
    };

    public static IReadOnlyList<Imitation> All { get; } =
    [
        Usrp,
        Usrp with { Name = "b210", MostChannels = 2 },
        Usrp with { Name = "b200mini", MostChannels = 1 },
        Usrp with { Name = "n210", MostChannels = 1, PpsErrorNs = -20, FixedMasterClockHz = 100e6 },
        Usrp with { Name = "n310", MostChannels = 4, FixedMasterClockHz = 125e6 },
        // As Debian 12 packages it, without the calls that choose a reference.
        new("lime", "lime") { HasMixer = true, TransmitAntennas = ["BAND1", "BAND2"], ReceiveAntennas = ["LNAH", "LNAL", "LNAW"] },
        new("bladerf", "bladerf") { Acknowledges = true, ExternalClock = "ref_in", Settings = ["biastee_tx", "biastee_rx"] },
        Pluto,
        Pluto.WithTimestamps(4096),
        new("hackrf", "hackrf")
        {
            TransmitBufferSamples = LongBufferSamples,
            TransmitAntennas = ["TX/RX"],
            ReceiveAntennas = ["TX/RX"],
            Settings = ["bias_tx"],
        },
        new("rtlsdr", "rtlsdr") { MostChannels = 0, Settings = ["biastee", "offset_tune", "digital_agc"] },
    ];

    public static string Names => string.Join(", ", All.Select(imitation => imitation.Name));

    /// <summary>The buffers of a HackRF and an RTL-SDR.</summary>
    public static int LongBufferSamples => 131_072;

    public bool IsTimed => Driver is "uhd" or "lime" or "bladerf";

    public bool HasPps => Driver == "uhd";

    public bool IsB200Family => Name is "b210" or "b200mini";

    /// <summary>RFNoC radios ignore underflow_policy, and always go on with the next packet.</summary>
    public bool HeedsUnderflowPolicy => IsB200Family || Name == "n210";

    public bool Acknowledges { get; init; }

    /// <summary>Whether it has a digital mixer, and so can tune with an offset.</summary>
    public bool HasMixer { get; init; }

    /// <summary>The name of its 10 MHz input; null if its module cannot choose a reference.</summary>
    public string? ExternalClock { get; init; }

    /// <summary>The most transmit channels.</summary>
    public int MostChannels { get; init; } = 64;

    public int MostReceiveChannels =>
        Driver switch
        {
            "uhd" => MostChannels,
            "lime" or "bladerf" => 2,
            _ => 1,
        };

    /// <summary>Without timestamps: only whole buffers of this size leave.</summary>
    public int TransmitBufferSamples { get; init; }

    /// <summary>A Pluto with pgreenland's firmware stamps buffers of this size, but cannot be asked for its time.</summary>
    public int? TimestampEvery { get; init; }

    public long PpsErrorNs { get; init; }

    public double? FixedMasterClockHz { get; init; }

    public string[] TransmitAntennas { get; init; } = ["TX"];

    public string[] ReceiveAntennas { get; init; } = ["RX"];

    public string[] Settings { get; init; } = [];

    public static Imitation? Find(string name) =>
        All.FirstOrDefault(imitation => imitation.Name.Equals(name, StringComparison.OrdinalIgnoreCase));

    public Imitation WithTimestamps(int everySamples) =>
        this with { Name = "plutosdr-timestamps", TimestampEvery = everySamples, TransmitBufferSamples = everySamples };

    /// <summary>How far the LO falls short of a frequency; the mixer makes up the rest. Only the B200's is modelled.</summary>
    public double LoErrorHz(double frequencyHz)
    {
        const double StepHz = 80e6 / 8_388_593;
        if (!IsB200Family)
        {
            return 0;
        }

        // The VCO runs at 6 to 12 GHz, in whole steps, and is divided by a power of two.
        var divider = Math.Max(2, Math.Pow(2, Math.Ceiling(Math.Log2(6e9 / frequencyHz))));
        return -(frequencyHz * divider % 80e6 % StepHz) / divider;
    }

    /// <summary>Without timestamps: a read gives a whole buffer of this size.</summary>
    public int ReceiveBufferSamples(double sampleRateHz, string[] streamArguments) =>
        TimestampEvery
        ?? Driver switch
        {
            "plutosdr" => Number(streamArguments, "bufflen") ?? (int)BitOperations.RoundUpToPowerOf2((uint)(sampleRateHz / 60)),
            "rtlsdr" => (Number(streamArguments, "bufflen") + 1) / 2 ?? LongBufferSamples,
            _ => LongBufferSamples,
        };

    /// <summary>Without timestamps: the buffers that the driver can hold.</summary>
    public int QueueBuffers(string[] streamArguments) =>
        TimestampEvery is not null ? 16
        : Driver == "plutosdr" ? 4
        : Number(streamArguments, "buffers") ?? 15;

    // The drivers ignore what is no positive number.
    private static int? Number(string[] arguments, string key) =>
        int.TryParse(DriverTraits.Argument(string.Join(',', arguments), key), CultureInfo.InvariantCulture, out var value)
        && value > 0
            ? value
            : null;
}
