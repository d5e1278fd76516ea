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

    [Key("How far ahead a slot is granted. Default: 0.05.", 1e-4, 5, Example = "0.05")]
    public double? LeadTimeS { get; set; }

    [Key("The delay from transmit to receive timestamp. Only a hint of where to search: it is found over the air.", -1e5, 1e5)]
    public int TimingOffsetSamples { get; set; }

    [Key("The radios' frequency reference: external (a shared 10 MHz), internal (each its own), or a driver's own name.")]
    public string ClockSource { get; set; } = "external";

    [Key("The radios' PPS input: external, none, or a driver's own name. Used only by several radios on a shared reference.")]
    public string TimeSource { get; set; } = "external";

    [Key("Real radios' analog filter, centred on the LO. Default: the driver's.", 1e3, 1e10, Example = "15e6")]
    public double? BandwidthHz { get; set; }

    [Key(
        "Real radios' converter clock. Default: the driver's; on a B200 or B210 a multiple of the sample rate.",
        1e5,
        1e10,
        Example = "20e6"
    )]
    public double? MasterClockHz { get; set; }

    [Key(
        "Radios without timestamps stream without a pause, and so can send together. Default: if aggregation.access is together.",
        Example = "true"
    )]
    public bool? Continuous { get; set; }

    [Key(
        "How far a real radio without timestamps may miss a burst's time. Default: by driver, from 0.05.",
        0.001,
        2,
        Example = "0.2"
    )]
    public double? TimingUncertaintyS { get; set; }

    [Key("A real radio is given up when a call into its driver takes this long. Default: 10.", 0.5, 600, Example = "30.0")]
    public double? CallTimeoutS { get; set; }

    internal double LeadTimeOrDefaultS => LeadTimeS ?? 0.05;

    internal bool SharesReference => ClockSource != "internal";
}

internal sealed class NodeSettings
{
    [Key(
        "The number of nodes (K). With devices listed, it defaults to their number.",
        1,
        BenchSettings.MaxNodes,
        On = AppliesTo.Both
    )]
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

    [Key("Each device's transmit channel. Default: 0, 1, ... on each radio.", 0, 63, Example = "[0, 1]")]
    public int[] Channels { get; set; } = [];

    [Key("Transmit gain on the radios' own scale; when simulated, dB above simulation.tx_power_dbm.", -200, 200)]
    public double GainDb { get; set; }

    [Key("Turn down nodes that arrive far above the rest, and then turn up a receiver that was set low for them.")]
    public bool GainControl { get; set; } = true;

    [Key("Added to gain_db for each of the devices, whose gain scales may differ.", -200, 200, Example = "[0, -40]")]
    public double[] GainOffsetsDb { get; set; } = [];

    [Key(
        "Tunes the LO this far off the carrier, which moves its leakage out of the band: one for all devices, or one for each.",
        -1e9,
        1e9,
        Example = "[5e6]"
    )]
    public double[] LoOffsetsHz { get; set; } = [];

    [Key("SoapySDR stream arguments: one for all devices, or one for each.", Example = """["WIRE=sc8"]""")]
    public string[] StreamArgs { get; set; } = [];

    [Key(
        "The driver's own settings, as key=value,key=value: one for all devices, or one for each.",
        Example = """["bias_tx=false"]"""
    )]
    public string[] Settings { get; set; } = [];

    [Key("The transmit antenna port.", Example = "\"TX/RX\"")]
    public string? Antenna { get; set; }

    [Key(
        "How much later than the timing offset each transmit channel arrives. Only a hint of where to search.",
        -4096,
        4096,
        Example = "[0, 12]"
    )]
    public int[] DelaySamples { get; set; } = [];

    /// <summary>The transmit channels (T), real or simulated. There are never more than nodes.</summary>
    internal int TransmitterCount => Devices is [] ? Math.Min(Transmitters ?? Count, Count) : Devices.Length;

    /// <summary>The highest gain that any transmit channel is set to.</summary>
    internal double HighestGainDb => GainDb + GainOffsetsDb.DefaultIfEmpty().Max();

    /// <summary>A channel's entry in a list that holds none, one for all, or one for each.</summary>
    internal static T? OfChannel<T>(T[] list, int channel) => list.ElementAtOrDefault(list.Length == 1 ? 0 : channel);

    internal double GainOffsetDb(int channel) => OfChannel(GainOffsetsDb, channel);
}

internal sealed class ReceiverSettings
{
    [Key("SoapySDR arguments of the server's radio, which may also be a node's.", Example = "\"driver=uhd,serial=B2\"")]
    public string? Device { get; set; }

    [Key("The receive channel.", 0, 63)]
    public int Channel { get; set; }

    [Key(
        "Several receive channels of one radio, in channel's place. When simulated, antennas half a wavelength apart.",
        0,
        63,
        Example = "[0, 1]",
        On = AppliesTo.Both
    )]
    public int[] Channels { get; set; } = [];

    [Key("Receive gain on the radio's own scale.", -200, 200)]
    public double GainDb { get; set; }

    [Key("The receive antenna port.", Example = "\"RX2\"")]
    public string? Antenna { get; set; }

    [Key("Tunes the LO this far off the carrier, which moves the DC spike out of the band.", -1e9, 1e9, Example = "5e6")]
    public double? LoOffsetHz { get; set; }

    [Key("SoapySDR stream arguments.", Example = "\"buffers=30\"")]
    public string? StreamArgs { get; set; }

    [Key("The driver's own settings, as key=value,key=value.", Example = "\"biastee=false\"")]
    public string? Settings { get; set; }

    /// <summary>The channel of each antenna.</summary>
    internal int[] AntennaChannels => Channels is [] ? [Channel] : Channels;

    internal int AntennaCount => AntennaChannels.Length;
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

internal sealed class NetworkSettings
{
    [Key("Under serve: a node is dropped, and gives up on the server, after so long without a heartbeat.", 1, 1e5)]
    public double TimeoutS { get; set; } = 5;

    [Key(
        "Under serve: a node is dropped if its gradient comes this long after the first node's, or any answer takes so long.",
        1,
        1e5
    )]
    public double StallS { get; set; } = 30;
}
