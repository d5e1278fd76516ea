using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Soapy.Continuous;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>
/// The real radios of a bench file, with or without a shared reference and PPS. Where the nodes are on
/// other computers, the server's bank has no transmitters, and a node's has no receiver.
/// </summary>
internal sealed class SoapyRadioBank : IRadioBank
{
    private const double DefaultCallTimeoutS = 10;
    private readonly RadioSettings _radio;
    private readonly bool _isContinuous;
    private readonly KnownLimits _limits;
    private readonly SoapyDevice? _server;
    private readonly List<SoapyDevice> _devices = [];
    private readonly List<SoapyTransmitter> _transmitters = [];

    // The server's first; the others only keep a transmitter's clock running.
    private readonly List<SoapyReceiver> _receivers = [];
    private readonly bool _usesPps;
    private bool _isDisposed;

    public SoapyRadioBank(BenchSettings bench, CancellationToken cancellation)
    {
        var (radio, nodes, receiver) = (bench.Radio, bench.Nodes, bench.Receiver);
        (_radio, _isContinuous) = (radio, bench.IsContinuous);
        _limits = new KnownLimits(receiver.Device, nodes.Devices);
        try
        {
            var opened = nodes
                .Devices.Prepend(receiver.Device)
                .OfType<string>()
                .Distinct()
                .ToDictionary(arguments => arguments, arguments => Open(arguments, cancellation));
            SoapyDevice[] radioOfChannel = [.. nodes.Devices.Select(arguments => opened[arguments])];
            if (receiver.Device is not null)
            {
                _server = opened[receiver.Device];
                AddReceiver(_server, receiver, transmitChannels: radioOfChannel.Count(device => device == _server));
            }

            foreach (var stream in radioOfChannel.Index().GroupBy(channel => channel.Item, channel => channel.Index))
            {
                AddTransmitter(stream.Key, [.. stream], nodes);
            }

            _usesPps = _devices.Count > 1 && radio.SharesReference && radio.TimeSource != "none";
            _devices.ForEach(device => ClockSetup.Apply(device, radio, _usesPps));
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public IReadOnlyList<ITransmitter> Transmitters => _transmitters;

    public IReceiver Receiver => _receivers[0];

    public bool SharesClock => _usesPps || (_devices is [{ IsTimed: true }] && _transmitters is not []);

    public void AlignClocks(CancellationToken cancellation)
    {
        var alignment = new ClockAlignment(_devices, cancellation);
        alignment.WaitForLocks();
        if (_usesPps)
        {
            alignment.AlignToPps();
        }

        _devices.ForEach(device => device.Clock.Forget());
    }

    public void Dispose()
    {
        if (_isDisposed)
        {
            return;
        }

        _isDisposed = true;
        _transmitters.ForEach(transmitter => transmitter.StopTransmitting());
        _transmitters.ForEach(transmitter => transmitter.Dispose());
        _receivers.ForEach(receiver => receiver.Dispose());
        _devices.ForEach(device => device.Dispose());
        _limits.Dispose();
    }

    private static void CheckChannels(SoapyDevice device, int direction, int[] channels)
    {
        var count = device.ChannelCount(direction);
        if (channels.Max() >= count)
        {
            var kind = direction == SoapyCodes.Transmit ? "transmit" : "receive";
            var cause = Invariant($"it has {count} {kind} channels, so none numbered {channels.Max()}");
            throw device.Fault(DeviceFault.Unsupported, cause);
        }
    }

    // Two spellings of one radio give one handle.
    private SoapyDevice Open(string arguments, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        var device = new SoapyDevice(arguments, _radio.CallTimeoutS ?? DefaultCallTimeoutS, cancellation);
        if (_devices.Find(known => known.Handle == device.Handle) is { } same)
        {
            device.Dispose();
            return same;
        }

        _devices.Add(device);
        return device;
    }

    private void AddReceiver(SoapyDevice device, ReceiverSettings receiver, int transmitChannels)
    {
        CheckChannels(device, SoapyCodes.Receive, receiver.AntennaChannels);
        if (transmitChannels > 0 && !device.IsFullDuplex)
        {
            throw KnownLimits.HalfDuplex(device.Name);
        }

        if (receiver.AntennaCount > 1)
        {
            KnownLimits.CheckSeveralAntennas(device, transmitChannels);
        }

        // A B210 that sends on two channels must receive on two, even if only one has an antenna.
        var needsBoth = device.Traits.IsB200Family && transmitChannels == 2 && device.ChannelCount(SoapyCodes.Receive) == 2;
        int[] channels = needsBoth ? [.. receiver.AntennaChannels.Union([0, 1])] : receiver.AntennaChannels;
        var setup = new StreamSetup(
            SoapyCodes.Receive,
            channels,
            new double[channels.Length],
            receiver.Antenna,
            receiver.LoOffsetHz ?? 0,
            receiver.StreamArgs ?? ""
        )
        {
            AntennaCount = receiver.AntennaCount,
        };
        device.WriteSettings(receiver.Settings ?? "", "receiver.settings");
        PlutoTimestamps.CheckStreamArguments(device, setup);
        _receivers.Add(CreateReceiver(device, setup, waitsForTransmitter: transmitChannels > 0));
    }

    private SoapyReceiver CreateReceiver(SoapyDevice device, StreamSetup setup, bool waitsForTransmitter) =>
        device.TimestampEvery is not null ? new TimestampedPlutoReceiver(device, setup, _radio)
        : device.IsTimed ? new TimedReceiver(device, setup, _radio) { WaitsForTransmitter = waitsForTransmitter }
        : _isContinuous ? new ContinuousReceiver(device, setup, _radio)
        : new UntimedReceiver(device, setup, _radio);

    /// <param name="device">The radio.</param>
    /// <param name="places">Where it stands in nodes.devices.</param>
    /// <param name="nodes">The settings.</param>
    private void AddTransmitter(SoapyDevice device, int[] places, NodeSettings nodes)
    {
        int[] channels = [.. places.Select((place, onRadio) => nodes.Channels is [] ? onRadio : nodes.Channels[place])];
        if (places[^1] - places[0] >= places.Length || channels.Distinct().Count() < channels.Length)
        {
            throw new InvalidInputException(
                $"nodes.devices: the channels of {device.Name} must be listed in a row, each with a number of its own."
            );
        }

        CheckChannels(device, SoapyCodes.Transmit, channels);
        var setup = new StreamSetup(
            SoapyCodes.Transmit,
            channels,
            [.. places.Select(nodes.GainOffsetDb)],
            nodes.Antenna,
            NodeSettings.OfChannel(nodes.LoOffsetsHz, places[0]),
            NodeSettings.OfChannel(nodes.StreamArgs, places[0]) ?? ""
        );
        device.WriteSettings(NodeSettings.OfChannel(nodes.Settings, places[0]) ?? "", "nodes.settings");
        PlutoTimestamps.CheckStreamArguments(device, setup);
        _transmitters.Add(
            device.IsTimed ? new TimedTransmitter(device, setup, _radio) { StartClock = ClockStarter(device) }
            : _isContinuous ? new ContinuousTransmitter(device, setup, _radio)
            : new UntimedTransmitter(device, setup, _radio)
        );
    }

    private Action<RadioTuning>? ClockStarter(SoapyDevice device)
    {
        if (!device.Traits.ClockNeedsReceiving)
        {
            return null;
        }

        if (device == _server)
        {
            return _ => (_receivers[0] as TimedReceiver)?.KeepClockRunning();
        }

        // It is tuned after the transmitter, so it can start at once.
        var idle = CreateReceiver(device, new StreamSetup(SoapyCodes.Receive, [0], [0]), waitsForTransmitter: false);
        _receivers.Add(idle);
        return tuning => idle.Tune(tuning with { GainDb = 0 });
    }
}
