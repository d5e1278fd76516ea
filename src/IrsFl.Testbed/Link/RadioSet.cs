using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Link;

/// <summary>What one radio sends: a buffer for each of its channels, from this tick of its own clock on.</summary>
internal sealed record StreamBurst(int Stream, long StartTicks, ReadOnlyMemory<Complex32>[] Channels);

/// <summary>The same buffers from each of several ticks on.</summary>
internal sealed record StreamTrain(int Stream, long[] StartTicks, ReadOnlyMemory<Complex32>[] Channels);

/// <summary>The tuned radios as one thing: some send, and the receiver listens. Any fault stops the transmitters first.</summary>
internal sealed class RadioSet
{
    /// <summary>A reading of the clock may be this old.</summary>
    public const double ClockAgeS = 0.001;

    // Unlike radios tune in unlike steps; so much of a difference is tracked with the rest.
    private const double TuningTolerance = 2e-6;
    private readonly IRadioBank _radios;

    public RadioSet(
        IRadioBank radios,
        RadioSettings radio,
        NodeSettings nodes,
        ReceiverSettings receiver,
        CancellationToken cancellation
    )
    {
        _radios = radios;
        StreamOf =
        [
            .. radios.Transmitters.SelectMany((transmitter, stream) => Enumerable.Repeat(stream, transmitter.ChannelCount)),
        ];
        ReceiverTuning = radios.Receiver.Tune(new RadioTuning(radio.CarrierHz, radio.SampleRateHz, receiver.GainDb));
        RadioTuning[] tunings =
        [
            .. radios.Transmitters.Select(transmitter =>
                transmitter.Tune(new RadioTuning(radio.CarrierHz, radio.SampleRateHz, nodes.GainDb))
            ),
        ];
        TransmitterTunings = [.. StreamOf.Select(stream => tunings[stream])];
        TransmitterRadios = [.. StreamOf.Select(stream => radios.Transmitters[stream].Description)];
        CheckTuning(radio.CarrierHz);
        radios.AlignClocks(cancellation);
    }

    /// <summary>For each transmit channel, the index of its radio.</summary>
    public int[] StreamOf { get; }

    public RadioDescription[] TransmitterRadios { get; }

    public RadioTuning[] TransmitterTunings { get; }

    public RadioDescription ReceiverRadio => _radios.Receiver.Description;

    public RadioTuning ReceiverTuning { get; }

    /// <summary>Whether every radio has timestamps, so that bursts can be made to arrive together.</summary>
    public bool IsTimed =>
        _radios.Receiver.TimingUncertaintyS == 0 && _radios.Transmitters.All(radio => radio.TimingUncertaintyS == 0);

    public bool SharesClock => IsTimed && _radios.SharesClock;

    /// <summary>Whether a burst can be sent several times for one lead time.</summary>
    public bool SendsTrains =>
        IsTimed && _radios.Receiver is ITrainReceiver && _radios.Transmitters.All(radio => radio is ITrainTransmitter);

    public double ReceiverUncertaintyS => _radios.Receiver.TimingUncertaintyS;

    public long NowTicks => _radios.Receiver.ReadClockTicks();

    public int FirstChannelOf(int stream) => Array.IndexOf(StreamOf, stream);

    public int ChannelCountOf(int stream) => _radios.Transmitters[stream].ChannelCount;

    /// <summary>How much later than asked for this radio's burst may lie in a capture.</summary>
    public double UncertaintyS(int stream) =>
        _radios.Transmitters[stream].TimingUncertaintyS + _radios.Receiver.TimingUncertaintyS;

    /// <summary>A radio's clock less the receiver's, as well as the computer can read them. Of three tries, the quickest counts.</summary>
    public long ReadClockOffsetTicks(int stream)
    {
        var (offset, quickest) = (0L, long.MaxValue);
        for (var attempt = 0; attempt < 3 && !SharesClock; attempt++)
        {
            var before = NowTicks;
            var theirs = _radios.Transmitters[stream].ReadClockTicks();
            var taken = NowTicks - before;
            if (taken < quickest)
            {
                quickest = taken;
                offset = theirs - before - (taken / 2);
            }
        }

        return offset;
    }

    public void Realign(CancellationToken cancellation) => _radios.AlignClocks(cancellation);

    public void Exchange(
        IReadOnlyList<StreamBurst> bursts,
        long captureTicks,
        Complex32[] capture,
        CancellationToken cancellation
    ) =>
        Exchange(
            tasks =>
            {
                foreach (var (stream, startTicks, channels) in bursts)
                {
                    tasks.Add((NameOf(stream), _radios.Transmitters[stream].TransmitAsync(startTicks, channels, cancellation)));
                }

                tasks.Add(("Receiver", _radios.Receiver.ReceiveAsync(captureTicks, capture, cancellation)));
            },
            cancellation
        );

    /// <summary>Sends and captures a train, and does other work meanwhile. Even if that fails, it returns only when the train is over.</summary>
    public void ExchangeTrain(
        IReadOnlyList<StreamTrain> trains,
        Capture[] captures,
        Action meanwhile,
        CancellationToken cancellation
    ) =>
        Exchange(
            tasks =>
            {
                foreach (var (stream, startTicks, channels) in trains)
                {
                    var transmitter = (ITrainTransmitter)_radios.Transmitters[stream];
                    tasks.Add((NameOf(stream), transmitter.TransmitTrainAsync(startTicks, channels, cancellation)));
                }

                var receiver = (ITrainReceiver)_radios.Receiver;
                long[] captureTicks = [.. captures.Select(capture => capture.StartTicks)];
                tasks.Add(
                    (
                        "Receiver",
                        receiver.ReceiveTrainAsync(captureTicks, [.. captures.Select(capture => capture.Samples)], cancellation)
                    )
                );
                try
                {
                    meanwhile();
                }
                catch
                {
                    StopTransmitters();
                    throw;
                }
                finally
                {
                    receiver.WaitUntil(captureTicks[^1] + captures[^1].Samples.Length, cancellation);
                }
            },
            cancellation
        );

    /// <summary>During a train: returns once the receiver's clock has reached this tick.</summary>
    public void WaitUntil(long ticks, CancellationToken cancellation)
    {
        ((ITrainReceiver)_radios.Receiver).WaitUntil(ticks, cancellation);
        cancellation.ThrowIfCancellationRequested();
    }

    private void Exchange(Action<List<(string Owner, Task Task)>> start, CancellationToken cancellation)
    {
        try
        {
            SendAndListen(start, cancellation);
            CheckLocks();
        }
        catch (DeviceFaultException)
        {
            StopTransmitters();
            throw;
        }
    }

    private void SendAndListen(Action<List<(string Owner, Task Task)>> start, CancellationToken cancellation)
    {
        using var stopAtOnce = cancellation.Register(StopTransmitters);
        var tasks = new List<(string Owner, Task Task)>();
        try
        {
            start(tasks);
        }
        finally
        {
            WaitForAll([.. tasks.Select(pair => pair.Task)]);
        }

        cancellation.ThrowIfCancellationRequested();
        var faults = tasks
            .Select(pair => (pair.Owner, Failure: pair.Task.Exception?.InnerException as DeviceFaultException))
            .Where(pair => pair.Failure is not null);
        if (faults.OrderBy(pair => pair.Failure!.Fault).FirstOrDefault() is (var owner, { } failure))
        {
            throw new DeviceFaultException(failure.Fault, $"{owner}: {failure.Message}", failure);
        }

        tasks.ForEach(pair => pair.Task.GetAwaiter().GetResult());
    }

    // The buffers are the radios' until every task has ended, so wait for all even after one has failed.
    private void WaitForAll(List<Task> running)
    {
        while (running.Count > 0)
        {
            var ended = Task.WaitAny([.. running], CancellationToken.None);
            if (!running[ended].IsCompletedSuccessfully)
            {
                StopTransmitters();
            }

            running.RemoveAt(ended);
        }
    }

    private string NameOf(int stream) => Invariant($"Node {FirstChannelOf(stream)}");

    private void CheckLocks()
    {
        var radios = _radios
            .Transmitters.Select((radio, stream) => (NameOf(stream), (IRadio)radio))
            .Append(("The receiver", _radios.Receiver));
        foreach (var (owner, radio) in radios)
        {
            if (radio.ReadReferenceLock() == false)
            {
                throw new DeviceFaultException(DeviceFault.ReferenceUnlocked, $"{owner} lost its lock to the 10 MHz reference.");
            }
        }
    }

    private void StopTransmitters()
    {
        foreach (var transmitter in _radios.Transmitters)
        {
            transmitter.StopTransmitting();
        }
    }

    private void CheckTuning(double carrierHz)
    {
        var toleranceHz = Math.Max(1000, TuningTolerance * carrierHz);
        if (Math.Abs(ReceiverTuning.CarrierHz - carrierHz) > toleranceHz)
        {
            throw new DeviceFaultException(
                DeviceFault.Unsupported,
                Invariant($"The receiver tuned to {ReceiverTuning.CarrierHz:F0} Hz, not {carrierHz:F0} Hz.")
            );
        }

        var rateHz = ReceiverTuning.SampleRateHz;
        foreach (var (node, tuning) in TransmitterTunings.Index())
        {
            if (
                Math.Abs(tuning.CarrierHz - carrierHz) > toleranceHz
                || Math.Abs((tuning.SampleRateHz / rateHz) - 1) > TuningTolerance
            )
            {
                throw new DeviceFaultException(
                    DeviceFault.Unsupported,
                    Invariant(
                        $"Node {node} runs at {tuning.CarrierHz:F0} Hz and {tuning.SampleRateHz} S/s, the receiver at {ReceiverTuning.CarrierHz:F0} Hz and {rateHz} S/s. Choose values that all radios support."
                    )
                );
            }
        }
    }
}
