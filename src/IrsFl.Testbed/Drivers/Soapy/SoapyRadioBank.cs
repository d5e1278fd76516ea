using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>The real radios of a bench file, on a shared reference and pulse.</summary>
internal sealed class SoapyRadioBank : IRadioBank
{
    private const long SecondNs = 1_000_000_000;
    private const double LockWaitS = 3;
    private const double PollS = 0.02;
    private readonly List<SoapyDevice> _devices = [];
    private readonly List<SoapyTransmitter> _transmitters = [];
    private readonly SoapyReceiver _receiver;

    public SoapyRadioBank(RadioSettings radio, NodeSettings nodes, ReceiverSettings receiver, CancellationToken cancellation)
    {
        string[] listed = [receiver.Device!, .. nodes.Devices];
        // Known before anything is opened, so that it is said even where the radio's module is missing.
        Array.ForEach(listed, arguments =>
            RefuseUntimed(arguments, DriverTraits.Of(DriverTraits.DriverIn(arguments)).WhyUntimed)
        );
        try
        {
            var opened = listed.Distinct().ToDictionary(arguments => arguments, arguments => Open(arguments, cancellation));
            _receiver = new SoapyReceiver(opened[receiver.Device!], receiver.Channel, receiver.Antenna);
            foreach (var stream in nodes.Devices.Index().GroupBy(node => opened[node.Item], node => node.Index))
            {
                int[] channels = [.. stream.Select((node, place) => nodes.Channels is [] ? place : nodes.Channels[node])];
                if (stream.Last() - stream.First() >= channels.Length || channels.Distinct().Count() < channels.Length)
                {
                    throw new InvalidInputException(
                        $"nodes.devices: the nodes of {stream.Key.Name} must be listed in a row, each on a channel of its own."
                    );
                }

                _transmitters.Add(
                    new SoapyTransmitter(stream.Key, channels, nodes.Antenna, radio.AllowTransmit ? radio.MaxGainDb : null)
                );
            }

            _devices.ForEach(device => SelectSources(device, radio));
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public IReadOnlyList<ITransmitter> Transmitters => _transmitters;

    public IReceiver Receiver => _receiver;

    public void AlignClocks(CancellationToken cancellation)
    {
        foreach (var device in _devices)
        {
            WaitFor(
                () => device.ReadLock() != false,
                LockWaitS,
                () =>
                    device.Fault(
                        DeviceFault.ReferenceUnlocked,
                        "not locked to its reference. Check the 10 MHz cable and its level"
                    ),
                cancellation
            );
        }

        if (_devices.Count == 1 || FindStray() is null)
        {
            return;
        }

        // Just after one pulse, every radio is told what time the next one marks. The receiver's time never goes back.
        var lastPulseNs = _devices[0].ReadTimeNs("PPS");
        WaitFor(() => _devices[0].ReadTimeNs("PPS") != lastPulseNs, 1.5, () => NoPulse(_devices[0]), cancellation);
        var nextPulseNs = ((_devices[0].ReadTimeNs("PPS") / SecondNs) + 2) * SecondNs;
        _devices.ForEach(device => device.SetTimeAtNextPulse(nextPulseNs));
        WaitFor(
            () => _devices[0].ReadTimeNs("") >= nextPulseNs && FindStray() is null,
            2.5,
            () => NoPulse(FindStray() ?? _devices[0]),
            cancellation
        );
    }

    public void Dispose()
    {
        _transmitters.ForEach(transmitter => transmitter.StopTransmitting());
        _transmitters.ForEach(transmitter => transmitter.Dispose());
        _receiver?.Dispose();
        _devices.ForEach(device => device.Dispose());
        _devices.Clear();
    }

    private static void RefuseUntimed(string name, string? why)
    {
        if (why is not null)
        {
            throw new DeviceFaultException(
                DeviceFault.Unsupported,
                $"{name} cannot do coherent aggregation: {why}. All bursts must start on the same sample; use radios with timed streams, such as USRPs."
            );
        }
    }

    private static DeviceFaultException NoPulse(SoapyDevice device) =>
        device.Fault(DeviceFault.NoAnswer, "its clock does not follow the PPS. Check the PPS cable");

    private static void WaitFor(
        Func<bool> isDone,
        double seconds,
        Func<DeviceFaultException> fault,
        CancellationToken cancellation
    )
    {
        for (var deadline = new Deadline(seconds); !isDone(); Deadline.Pause(PollS, cancellation))
        {
            if (deadline.HasPassed)
            {
                throw fault();
            }
        }
    }

    // A radio whose last pulse is not recent, or was not at the receiver's time.
    private SoapyDevice? FindStray()
    {
        var pulseNs = _devices[0].ReadTimeNs("PPS");
        return _devices.Find(device =>
            device.ReadTimeNs("PPS") != pulseNs || device.ReadTimeNs("") - pulseNs is < 0 or > SecondNs * 11 / 10
        );
    }

    // Two spellings of one radio give one handle.
    private SoapyDevice Open(string arguments, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        var device = new SoapyDevice(arguments);
        if (_devices.Find(known => known.Handle == device.Handle) is { } same)
        {
            device.Dispose();
            return same;
        }

        _devices.Add(device);
        return device;
    }

    private void SelectSources(SoapyDevice device, RadioSettings radio)
    {
        RefuseUntimed(device.Name, device.Traits.WhyUntimed ?? (device.HasTime("") ? null : "it has no hardware clock"));
        if (_devices.Count > 1 && !device.HasTime("PPS"))
        {
            throw device.Fault(
                DeviceFault.Unsupported,
                "its driver cannot align its clock to a PPS, so it cannot aggregate together with other radios. Use USRPs, or put all nodes and the receiver on this one radio"
            );
        }

        device.SelectClock(radio.ClockSource);
        if (_devices.Count > 1)
        {
            device.SelectPulse(radio.TimeSource);
        }
    }
}
