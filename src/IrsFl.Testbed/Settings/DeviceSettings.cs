namespace IrsFl.Testbed.Settings;

internal enum RadioDriver
{
    Simulated,
    Soapy,
}

internal enum IrsDriver
{
    Simulated,
    OpenSourceRis,
    Link,
}

internal sealed class RadioSettings
{
    [Key("The simulated air, or real radios through SoapySDR.")]
    public RadioDriver Driver { get; set; }

    [Key("Real radios transmit only when this is true and max_gain_db is set.")]
    public bool AllowTransmit { get; set; }

    [Key("No real transmitter is set above this gain.", -200, 200, Example = "40.0")]
    public double? MaxGainDb { get; set; }

    [Key("Carrier frequency.", 1e6, 1e12)]
    public double CarrierHz { get; set; } = 5.53e9;

    [Key("Complex samples per second.", 1e4, 2e8)]
    public double SampleRateHz { get; set; } = 5e6;

    [Key("A power of two.", 8, 4096)]
    public int FftSize { get; set; } = 64;

    [Key("The cyclic prefix. It must cover the radios' delays and the room's echoes.", 1, 4096)]
    public int PrefixSamples { get; set; } = 16;

    [Key("Subcarriers in use (N). On radios, DC stays empty.", 1, 4094, On = AppliesTo.Both)]
    public int Subcarriers { get; set; } = 48;

    [Key("The mean transmit power limit, in dB below the converter's full scale.", 6, 60)]
    public double BackoffDb { get; set; } = 14;

    [Key("How far ahead a burst is scheduled. Default: 0.005 simulated, 0.05 on real radios.", 1e-4, 5, Example = "0.05")]
    public double? LeadTimeS { get; set; }

    [Key("The delay from transmit timestamp to receive timestamp; irsfl doctor measures it.", -1e5, 1e5)]
    public int TimingOffsetSamples { get; set; }

    [Key("The radios' frequency reference: external (the shared 10 MHz), internal, or a driver's own name.")]
    public string ClockSource { get; set; } = "external";

    [Key("The radios' PPS input: external, none, or a driver's own name. Not used when all channels are on one radio.")]
    public string TimeSource { get; set; } = "external";
}

internal sealed class NodeSettings
{
    [Key("The number of nodes (K). With devices listed, it defaults to their number.", 1, BenchSettings.MaxNodes, On = AppliesTo.Both)]
    public int Count { get; set; } = 8;

    [Key(
        "Simulated transmit channels (T); node k sends on channel k mod T. Default: one for each node.",
        1,
        BenchSettings.MaxNodes,
        Example = "2"
    )]
    public int? Transmitters { get; set; }

    [Key(
        "SoapySDR arguments for each transmit channel. A radio with two channels is listed twice in a row.",
        Example = """["driver=uhd,serial=A1", "driver=uhd,serial=A1"]"""
    )]
    public string[] Devices { get; set; } = [];

    [Key("Each node's transmit channel. Default: 0, 1, ... on each radio.", 0, 63, Example = "[0, 1]")]
    public int[] Channels { get; set; } = [];

    [Key("Transmit gain on the radios' own scale; when simulated, dB above simulation.tx_power_dbm.", -200, 200)]
    public double GainDb { get; set; }

    [Key("The transmit antenna port.", Example = "\"TX/RX\"")]
    public string? Antenna { get; set; }

    [Key(
        "How much later than the timing offset each node arrives; it then sends that much earlier.",
        -4096,
        4096,
        Example = "[0, 12]"
    )]
    public int[] DelaySamples { get; set; } = [];

    /// <summary>The transmit channels (T), real or simulated. There are never more than nodes.</summary>
    internal int TransmitterCount => Devices is [] ? Math.Min(Transmitters ?? Count, Count) : Devices.Length;
}

internal sealed class ReceiverSettings
{
    [Key("SoapySDR arguments of the server's radio, which may also be a node's.", Example = "\"driver=uhd,serial=B2\"")]
    public string? Device { get; set; }

    [Key("The receive channel.", 0, 63)]
    public int Channel { get; set; }

    [Key("Receive gain on the radio's own scale.", -200, 200)]
    public double GainDb { get; set; }

    [Key("The receive antenna port.", Example = "\"RX2\"")]
    public string? Antenna { get; set; }
}

internal sealed class IrsSettings
{
    [Key("When false, lab never drives the surface, and paper has none.", On = AppliesTo.Both)]
    public bool Enabled { get; set; } = true;

    [Key("The simulated board, or a real one's serial protocol.")]
    public IrsDriver Driver { get; set; }

    [Key("A serial port for each board, from the top left, row by row.", Example = """["/dev/ttyUSB0"]""")]
    public string[] Ports { get; set; } = [];

    [Key("Boards side by side in each row. Default: all in one row.", 1, 64, Example = "2")]
    public int? TilesAcross { get; set; }

    [Key("The serial speed.", 300, 12e6)]
    public int Baud { get; set; } = 115200;

    [Key("Read every pattern back during calibration too. Patterns that carry data are always read back.")]
    public bool ReadBackSweeps { get; set; } = true;

    [Key("The wait after a real board latches, if longer than the board itself asks for.", 0, 10)]
    public double SettlingS { get; set; } = 0.001;

    [Key("Rows of a simulated surface. A real board tells its own.", 1, BenchSettings.MaxElements, On = AppliesTo.Both)]
    public int Rows { get; set; } = 16;

    [Key("Columns of a simulated surface.", 1, BenchSettings.MaxElements, On = AppliesTo.Both)]
    public int Columns { get; set; } = 16;

    [Key("The elements' states: opensourceris, ideal, ideal-2bit to ideal-8bit, or a profile file.")]
    public string Profile { get; set; } = "opensourceris";
}
